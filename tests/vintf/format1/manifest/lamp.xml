<manifest version="8.0" type="device">
    <hal format="aidl" override="true">
        <name>org.example.lamp</name>
        <transport ip="192.0.2.1" port="4321">inet</transport>
        <fqname>ILamp/remote</fqname>
    </hal>
</manifest>

<manifest version="1.0" type="device">
    <hal format="aidl">
        <name>vendor.example.lamp</name>
        <version>1</version>
        <fqname>ILamp/default</fqname>
    </hal>
</manifest>

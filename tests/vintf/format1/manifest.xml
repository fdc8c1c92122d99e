<?xml version="1.0" encoding="utf-8"?>
<!-- A device that does not exist. -->
<manifest version="8.0" type="device" target-level="7">
    <hal format="aidl">
        <name>org.example.lamp</name>
        <version>2</version>
        <fqname>ILamp/default</fqname>
    </hal>
    <hal format="aidl" updatable-via-apex="org.example.optics">
        <name>org.example.lens</name>
        <interface>
            <name>ILens</name>
            <instance>rear/0</instance>
            <instance>front/0</instance>
        </interface>
    </hal>
    <hal format="native" updatable-via-apex="org.example.optics">
        <name>mapper</name>
        <fqname>@5.0/plain</fqname>
    </hal>
    <hal>
        <name>org.example.old</name>
        <transport>hwbinder</transport>
        <fqname>@1.0::IOld/default</fqname>
    </hal>
    <sepolicy>
        <version>33.0</version>
    </sepolicy>
</manifest>

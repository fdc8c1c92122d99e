<compatibility-matrix version="8.0" type="device">
    <hal format="aidl" optional="true">
        <name>org.example.wanted</name>
        <interface>
            <name>IWanted</name>
            <instance>default</instance>
        </interface>
    </hal>
</compatibility-matrix>

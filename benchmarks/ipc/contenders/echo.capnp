@0xd4c1f2a7b3e95a61;

interface Echo {
  echo @0 (payload :Data) -> (payload :Data);
  make @1 () -> (thing :Echo);
  callBack @2 (thing :Echo, payload :Data) -> (payload :Data);
  relay @3 (payload :Data) -> (payload :Data);
}

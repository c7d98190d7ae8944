# An old engine feeds a new cluster, which expects a different id, layout and scaling, plus a counter and a checksum.
ports:
  engine:  {type: socketcan, interface: can0, dbc: old-engine.dbc}
  cluster: {type: socketcan, interface: can1, dbc: new-cluster.dbc}

routes:
  - from: engine
    to: cluster
    rules:
      - match: {message: EngineOld}
        do:
          - translate:                  # Coolant and Gear have the same name in both, so they are copied too.
              to: EngineNew
              copy: {EngineSpeed: Rpm}
              set: {Valid: 1}
          - counter: {signal: Alive}
          - checksum: {type: xor}

tests:
  - name: 2000 rpm, 90 degrees, in Drive
    in:  [engine 280#03B8401F00000000, engine 280#03B8401F00000000]
    out: [cluster 120#07D0828100D4, cluster 120#07D0828101D5]
  - name: 12000 rpm saturates at the cluster's 9000
    in:  engine 280#004080BB00000000
    out: cluster 120#232828110032

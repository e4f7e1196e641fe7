# The node beside the data centre's storage. docs/guides/offices.md explains these three files.

node: dc
metrics: 0.0.0.0:9260

cache:
  memory: 8GiB

volumes:                          # this file decides who may use each of them
  - name: east-files
    home: dc
    owner: east
    origin: iscsi://san.example.com/iqn.2026-12.com.example:san/1
  - name: west-files
    home: dc
    owner: west
    origin: iscsi://san.example.com/iqn.2026-12.com.example:san/2
  - name: images
    home: dc
    nodes: [east, west]
    read_only: true
    origin: iscsi://san.example.com/iqn.2026-12.com.example:san/3

chain:                            # the same on every node, but for the certificate
  tls: {ca_file: ca.pem, cert_file: dc.pem, key_file: dc.key}
  nodes:
    - {name: dc, address: dc.example.com:3270}
    - {name: east, address: east.example.com:3270}
    - {name: west, address: west.example.com:3270}
  links:                          # the cost is about the round trip in ms
    - {between: [east, dc], cost: 40}
    - {between: [west, dc], cost: 40}

# A branch office's node. docs/guides/offices.md explains these three files.

node: west
listen: 0.0.0.0:3260
metrics: 0.0.0.0:9260

cache:
  memory: 4GiB
  disk: {path: /var/cache/splaygate/blocks, size: 64GiB}
  journal: {path: /var/lib/splaygate/journal, size: 16GiB}
  encryption_key_file: cache.key

volumes:
  - {name: west-files, home: dc, owner: west, mode: write-back, pinned: true}
  - {name: images, home: dc, read_only: true}

targets:
  - iqn: iqn.2026-12.com.example:west
    luns: {0: west-files, 1: images}
    allow: [10.2.0.0/24]

chain:                            # the same on every node, but for the certificate
  tls: {ca_file: ca.pem, cert_file: west.pem, key_file: west.key}
  nodes:
    - {name: dc, address: dc.example.com:3270}
    - {name: east, address: east.example.com:3270}
    - {name: west, address: west.example.com:3270}
  links:                          # the cost is about the round trip in ms
    - {between: [east, dc], cost: 40}
    - {between: [west, dc], cost: 40}

# A node on the way, which only caches for others. It lists no volumes: it learns them from the chain.

node: region

cache:
  memory: 1GiB

chain:
  nodes:
    - {name: branch, address: "127.0.0.1:3270"}
    - {name: region, address: "127.0.0.1:3271"}
    - {name: dc, address: "127.0.0.1:3272"}
  links:
    - {between: [branch, region], cost: 4}
    - {between: [region, dc], cost: 16}
    - {between: [branch, dc], cost: 25}

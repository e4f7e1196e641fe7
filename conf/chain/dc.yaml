# The node beside the origin: the volume's home. See branch.yaml for the chain's keys.

node: dc

volumes:
  - name: projects
    home: dc
    origin: iscsi://127.0.0.1:3261/iqn.2026-12.com.example:dc/1

chain:
  nodes:
    - {name: branch, address: "127.0.0.1:3270"}
    - {name: region, address: "127.0.0.1:3271"}
    - {name: dc, address: "127.0.0.1:3272"}
  links:
    - {between: [branch, region], cost: 4}
    - {between: [region, dc], cost: 16}
    - {between: [branch, dc], cost: 25}

# The office's node, in a chain of three: branch - region - dc. docs/guides/chain.md explains it.
#
# The addresses are on loopback, so that the three files work on one machine. With real ones, add `key_file`.

node: branch
listen: 127.0.0.1:3260

# cache:
#   disk: {path: /var/cache/splaygate/blocks, size: 100GiB}
#   journal: {path: /var/lib/splaygate/journal, size: 4GiB}

volumes:
  - name: projects
    home: dc                      # the only node that connects to the origin
    # owner: branch               # only this node may export it, and its hits go on through any outage
    # mirror: region              # keeps a copy of its journal, and takes over; best a node in the same office
    # nodes: [branch, region]     # who may use it; by default the owner and its mirror, or else any node
    # pinned: true                # all of it stays in the disk tier
    # content_group: desktops     # clones of one image may refer to each other's content

targets:
  - iqn: iqn.2026-12.com.example:branch
    luns: {0: projects}

chain:                            # the same on every node, but for `listen`
  # key_file: /etc/splaygate/chain.key    # from `splayctl chain keygen FILE`
  # lease: 5s                     # a write can wait this long for a node that has died
  # lookup: forward               # forward | broadcast
  # placement: nearest            # nearest | optimal
  # listen: 0.0.0.0:3270          # where it differs from this node's address below
  # etcd: [http://127.0.0.1:2379] # then `splayctl chain` changes the nodes and links for all
  nodes:
    - {name: branch, address: "127.0.0.1:3270"}    # with `site: xian`, a site's nodes act as one cache
    - {name: region, address: "127.0.0.1:3271"}
    - {name: dc, address: "127.0.0.1:3272"}
  links:
    - between: [branch, region]
      cost: 4                                      # about the round trip in ms
      # limit: {up: 5Mbit, down: 50Mbit}           # or one rate. Each end limits what it sends
      # background_limit: [{days: mon-fri, hours: 08:00-18:00, rate: 2Mbit}]
      # compression: auto                          # auto | off
    - {between: [region, dc], cost: 16}
    - {between: [branch, dc], cost: 25}            # used while the region is away

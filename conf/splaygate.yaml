# One gateway in an office, in front of a target in the data centre.
#
#   splaygate --config splaygate.yaml --check
#   splaygate --config splaygate.yaml
#
# Keys that are commented out show their default, or an example where there is none. Relative paths start
# at this file's folder. In the manual, reference/configuration.md has every key, and guides/tuning.md helps
# to choose values.

node: branch                      # default: the host's name

# Where initiators connect: one address or a list. Off loopback, each target needs `allow` or `chap`.
listen: 127.0.0.1:3260
# advertise: 203.0.113.7:3260     # what discovery hands out, where that is not the address that was dialled

# admin_socket: /run/splaygate/admin.sock
# state_dir: /var/lib/splaygate
# metrics: 127.0.0.1:9260         # for Prometheus; off by default
# busy_poll: true                 # false saves processor time, and answers a little later

cache:
  memory: 256MiB                  # the process stays within this x 1.05 + 64 MiB
  # policy: ilru                  # ilru | lru | s3fifo
  # disk: {path: /var/cache/splaygate/blocks, size: 100GiB}    # a file or a device; outlasts restarts
  # journal: {path: /var/lib/splaygate/journal, size: 4GiB}    # for write-back
  # encryption_key_file: cache.key    # encrypts those two; from `splayctl chain keygen FILE`

volumes:
  - name: projects                # part of the LUN's identity: renamed, it is a new disk to initiators
    origin: iscsi://dc.example.com:3260/iqn.2026-12.com.example:dc/1
    # origin_chap: {user: branch, secret_file: dc.secret}
    # origin_timeout: 60s         # how long a command waits for an origin that is away
    # origin_limit: 20Mbit        # each way; by default there is none
    # mode: write-through         # write-through | write-around | pass-through | write-back
    # destage: ordered            # ordered | merged
    # prefetch: auto              # auto | sequential | dls | neighbourhood | layout | off
    # prefetch_budget: 4          # bytes that prediction may fetch for each byte read
    # read_only: false
    # consistency: strict         # or, with read_only, ttl or poll for an origin that is written elsewhere
    # ttl: 10m

  # - name: scratch
  #   origin: /srv/disks/scratch.img    # a file or a block device
  #   sector_size: 512                  # or 4096

targets:
  - iqn: iqn.2026-12.com.example:branch
    luns: {0: projects}
    # allow: [10.1.0.0/24, "iqn.1993-08.org.debian:01:ws1"]    # or [any]
    # chap: {user: ws1, secret_file: ws1.secret}                # also mutual_user, mutual_secret_file

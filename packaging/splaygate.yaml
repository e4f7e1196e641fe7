# splaygate's configuration. `man splaygate.yaml` has every key.
#
# As installed, it has no volume and opens no port. After a change:
#
#   sudo splaygate --config /etc/splaygate/splaygate.yaml --check
#   sudo systemctl reload splaygate          # it names any key that needs a restart

# splayctl, and so `systemctl reload`, looks for the socket here.
admin_socket: /run/splaygate/admin.sock
state_dir: /var/lib/splaygate

# listen: 127.0.0.1:3260          # off loopback, each target needs `allow` or `chap`
# metrics: 127.0.0.1:9260         # for Prometheus

cache:
  memory: 256MiB
  # The service can write only in these two folders. For others, see /usr/share/doc/splaygate/docs/guides/service.md.
  # disk: {path: /var/cache/splaygate/blocks, size: 100GiB}
  # journal: {path: /var/lib/splaygate/journal, size: 4GiB}

# volumes:
#   - name: projects
#     origin: iscsi://dc.example.com/iqn.2026-12.com.example:dc/1

# targets:
#   - iqn: iqn.2026-12.com.example:branch
#     luns: {0: projects}

# docker compose -f docker/compose.yaml up
services:
  tapewire:
    build: ..
    image: tapewire
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]
    # A real drive may rewind as it is closed.
    stop_grace_period: 5m
    volumes:
      - tapes:/data
    ports:
      - 7422:7422 # ssh, for the keys in /data/authorized_keys
      - 127.0.0.1:7420:7420 # TCP
      - 127.0.0.1:7480:7480 # WebSocket and the status page
    environment:
      # The container cannot see that the two plain ports are published on loopback only.
      TAPEWIRE_SERVE_INSECURE: 'true'
      TAPEWIRE_SERVE_DRIVES: '2'
      # For a real drive, uncomment this line and the four below.
      # TAPEWIRE_SERVE_DEVICES: /dev/nst0
    # devices:
    #   - /dev/nst0
    # group_add:
    #   - '26' # The host's tape group: stat -c %g /dev/nst0

volumes:
  tapes:

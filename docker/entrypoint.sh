#!/bin/sh
# A port is of no use on a container's own loopback, so this picks listeners that can be published.
# Those without encryption are opened only on request. A settings file chooses its own.
set -eu
if [ -z "${TAPEWIRE_CONFIG:-}" ] && [ ! -e /etc/tapewire/server.toml ]; then
  plain=127.0.0.1
  case " $* " in *' --insecure '*) plain=0.0.0.0 ;; esac
  case $(echo "${TAPEWIRE_SERVE_INSECURE:-}" | tr '[:upper:]' '[:lower:]') in true | yes | on | 1) plain=0.0.0.0 ;; esac
  case " $* " in *' --config '* | *' --config='*) ;; *)
    export TAPEWIRE_SERVE_SSH="${TAPEWIRE_SERVE_SSH:-0.0.0.0:7422}"
    export TAPEWIRE_SERVE_TCP="${TAPEWIRE_SERVE_TCP:-$plain:7420}"
    export TAPEWIRE_SERVE_HTTP="${TAPEWIRE_SERVE_HTTP:-$plain:7480}"
    if [ -n "${TAPEWIRE_SERVE_TLS_CERT:-}" ]; then
      export TAPEWIRE_SERVE_TLS="${TAPEWIRE_SERVE_TLS:-0.0.0.0:7421}"
      export TAPEWIRE_SERVE_HTTPS="${TAPEWIRE_SERVE_HTTPS:-0.0.0.0:7443}"
    fi
    ;;
  esac
fi
case ${1:-} in -* | '') set -- serve "$@" ;; esac
exec tapewire "$@"

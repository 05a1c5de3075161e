# Uses an installed Tapewire, which is on the PATH, and touches each part that a package could lack.
# It works in the current folder, which must be empty.
set -euo pipefail
export XDG_DATA_HOME=$PWD/data XDG_STATE_HOME=$PWD/state XDG_CONFIG_HOME=$PWD/config

mkdir source
head -c 300000 /dev/urandom >source/file
truncate -s 10M source/holes
ln -s file source/link
mkfifo source/fifo
if ((EUID == 0)); then mknod source/device c 300 70000; fi
touch -d '2020-01-02 03:04:05.123456789' source/file
describe() { (cd "$1" && stat -c '%n %F %a %s %t:%T' ./* && stat -c %y file && cksum file holes); }

tapewire serve --tcp 127.0.0.1:0 --ssh 127.0.0.1:0 --http 127.0.0.1:0 --urls-file urls >server.log 2>&1 &
server=$!
trap 'kill "$server"; wait "$server"' EXIT
until [ -s urls ]; do
  kill -0 "$server" && ((SECONDS < 120)) || { cat server.log; exit 1; }
  sleep 0.2
done
export TAPEWIRE_TOKEN_FILE=$PWD/data/tapewire/token TAPEWIRE_SERVER
TAPEWIRE_SERVER=$(grep ^tcp: urls)

printf 'tape = "localhost:/dev/nrmt0"\nfolders = ["source"]\n' >plan.toml
tapewire backup --plan plan.toml
tapewire restore --plan plan.toml --to restored
diff <(describe source) <(describe "restored$PWD/source")
echo 'passed: backup and restore'

tapewire tape create spare -f localhost:/dev/rmt0
tapewire tape load spare -f localhost:/dev/rmt0
tapewire run tar -cf localhost:/dev/rmt0 source/file
TAPEWIRE_SERVER=$(grep ^ws: urls) tapewire tar -xOf localhost:/dev/rmt0 --transform s/file/other/ | cmp - source/file
echo 'passed: GNU tar under run, and WebSocket'

[ "$(printf 'O/dev/rmt0\n0\nC\n' | tapewire-rmt)" = $'A0\nA0' ]
echo 'passed: tapewire-rmt'

# The server's TCP port is no S3 store, but only the loaded SDK can find that out.
AWS_ENDPOINT_URL=${TAPEWIRE_SERVER/tcp/http} AWS_ACCESS_KEY_ID=dummy AWS_SECRET_ACCESS_KEY=dummy \
  AWS_EC2_METADATA_DISABLED=true tapewire serve --tcp 127.0.0.1:0 --store s3://test/tapes --store-timeout 1 2>s3.log || true
grep -q 's3://test' s3.log
echo 'passed: the S3 client'

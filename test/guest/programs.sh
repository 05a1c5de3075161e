# Runs in the guest, the only place where dump may run: it has no disks.
# With the argument "guards", it checks the guards against loss instead. One run of both would take too long.
set -euo pipefail
cd "$TMPDIR"
export TAPEWIRE_SERVER=tcp://127.0.0.1:7420 RSH="$ROOT/bin/tapewire-rsh"
mkfifo ready
tapewire serve --data data --no-auth --tcp 7420 --device /dev/st0 --device /dev/nst0 --testing --http 7421 >ready 2>server.log &
exec 8<ready
read -r -u 8

# Given a path, dump would open the device under it. A link to a deleted file has none.
cp "$IMAGE" fs.img
exec 7<fs.img
rm fs.img
ln -s /proc/self/fd/7 fs

if [ "${1:-}" = guards ]; then
  set_faults() {
    curl -fsS -o /dev/null --noproxy '*' -H "Authorization: Bearer $(cat data/token)" \
      -H 'Content-Type: application/json' -d "$1" http://127.0.0.1:7421/api/faults
  }
  dumping=(-0 -a -u -D dates -b 64 -f localhost:/dev/st0 fs)
  must_not_record() {
    if "$@" "${dumping[@]}" 2>dump.log || test -s dates; then cat dump.log dates >&2 && exit 1; fi
  }
  touch dates
  set_faults '{"failClose":true}'
  must_not_record dump
  grep -q 'the close failed' dump.log
  must_not_record tapewire run dump
  grep -q 'NOT whole: .*the close failed' dump.log
  set_faults '{}'
  new-tape 800000 400000
  must_not_record tapewire run dump
  grep -q 'NOT whole: dump met the end of a tape' dump.log
  new-tape
  tapewire run dump "${dumping[@]}"
  test -s dates
  echo 'passed: dump -u records only what is stored'

  mkdir doomed
  echo text >doomed/file
  if tapewire run tar --remove-files -cf localhost:/dev/st0 doomed 2>tar.log; then exit 1; fi
  grep -q 'tapewire tar' tar.log
  if TAPEWIRE_SERVER= tapewire run tar --remove-files -cf localhost:/dev/st0 doomed \
    --rsh-command="$ROOT/test/tools/local-shell" --rmt-command=rmt-tar 2>tar.log; then exit 1; fi
  grep -q 'behind a stock rmt.*tapewire tar --remove-files' tar.log
  test -s doomed/file
  restore -t -b 64 -f /dev/st0 >/dev/null
  echo 'passed: tar --remove-files is refused on a real drive'

  new-tape
  tapewire run tar -cWf localhost:/dev/nst0 doomed
  tar --rsh-command="$RSH" -cWf localhost:/dev/nst0 doomed
  mt-st -f /dev/nst0 status | grep '^File number=2,'
  echo 'passed: tar -cW leaves the head behind its filemark'
  exit
fi

tapewire run dump -0 -a -b 64 -f localhost:/dev/st0 fs
mkdir dumped
(cd dumped && restore -r -b 64 -f localhost:/dev/st0 && rm -r restoresymtable lost+found)
diff -r --no-dereference "$SOURCE" dumped
echo 'passed: dump and restore'

# The guest's drive holds one tape at a time, so each full volume is copied out before the next is loaded.
cat >change <<'END'
#!/bin/sh
dd if=/dev/st0 of="$TMPDIR/volume$((TAR_VOLUME - 1))" bs=64k 2>/dev/null && new-tape 800000 400000
END
chmod +x change
for writer in "tar --rsh-command=$RSH" 'tapewire run tar' 'tapewire tar'; do
  new-tape 800000 400000
  $writer -cM -b 128 -F "$TMPDIR/change" -f localhost:/dev/st0 -C "$SOURCE" .
  dd if=/dev/st0 of=volume9 bs=64k 2>/dev/null
  test -s volume1
  mkdir spanned
  tar -xM -b 128 $(printf -- '-f %s ' volume?) -C spanned
  diff -r --no-dereference "$SOURCE" spanned
  rm -r spanned volume?
  echo "passed: ${writer%% --*} -M across a real end of tape"
done

new-tape
tar -cf /dev/nst0 -C "$SOURCE" empty big.bin
tar -cf /dev/nst0 -C "$SOURCE" empty
for members in '--occurrence empty' ''; do
  mt-st -f /dev/nst0 rewind
  tar -tf /dev/nst0 $members >/dev/null
  mt-st -f /dev/nst0 tell >in-step
  mt-st -f /dev/nst0 rewind
  tapewire run tar -tf localhost:/dev/nst0 $members >/dev/null
  mt-st -f /dev/nst0 tell | diff - in-step
done
echo 'passed: reading ahead leaves no trace'

options() { cat /sys/class/scsi_tape/nst0/options; }
before=$(options)
mt-st -f /dev/nst0 stsetoptions two-fms sysv
theirs=$(options)
test "$theirs" != "$before"
tapewire mt -f localhost:/dev/nst0 stclear two-fms sysv
test "$(options)" = "$before"
tapewire mt -f localhost:/dev/nst0 stsetoptions two-fms sysv
test "$(options)" = "$theirs"
mt-st -f /dev/nst0 stclearoptions two-fms sysv
tapewire mt -f /dev/nst0 defcompression 1
grep -x 1 /sys/class/scsi_tape/nst0/default_compression
tapewire mt -f /dev/nst0 defcompression -1
grep -x -- -1 /sys/class/scsi_tape/nst0/default_compression
echo "passed: the driver's settings"

unset TAPEWIRE_SERVER
export TAPEWIRE_SSH="$ROOT/test/tools/local-shell" TAPE=host:/dev/nst0
new-tape
tar -cf /dev/nst0 -V first -C "$SOURCE" empty
tar -cf /dev/nst0 -b 1 -C "$SOURCE" empty
for server in rmt-tar rmt-dump; do
  export TAPEWIRE_RMT=$server
  tapewire mt asf 1
  tapewire tape map | tr -s ' ' | diff - <(printf 'FILE RECORDS RECORD SIZE LABEL\n0 1 10240 first\n1 3 512\n')
  tapewire mt status | grep '^file number *1$'
  echo "passed: mt and map through $server"
done

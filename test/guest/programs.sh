# programs.sh FOLDER IMAGE, where IMAGE is a file system that contains a copy of FOLDER.
# Runs in the guest, the only place where dump may run: it has no disks.
set -euo pipefail
ROOT=$PWD SOURCE=$1 IMAGE=$2
cd "$(mktemp -d)"
new-tape
export TAPEWIRE_SERVER=tcp://127.0.0.1:7420 RSH="$ROOT/bin/tapewire-rsh"
mkfifo ready
tapewire serve --data data --no-auth --tcp 7420 --device /dev/st0 --device /dev/nst0 --testing --http 7421 >ready 2>server.log &
trap "kill $!" EXIT
exec 8<ready
read -r -u 8

# Given a path, dump would open the device under it. A link to a deleted file has none.
cp "$IMAGE" fs.img
exec 7<fs.img
rm fs.img
ln -s /proc/self/fd/7 fs

set_faults() {
  curl -fsS -o /dev/null --noproxy '*' -H "Authorization: Bearer $(cat data/token)" \
    -H 'Content-Type: application/json' -d "$1" http://127.0.0.1:7421/api/faults
}
dumping=(-0 -a -u -D dates -b 64 -f localhost:/dev/st0 fs)
must_not_record() {
  if "$@" "${dumping[@]}" 2>dump.log || test -s dates; then cat dump.log dates >&2 && exit 1; fi
}

dump_records_what_is_stored() {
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
}

# The tape still has the dump of the check before.
remove_files_is_refused() {
  mkdir doomed
  echo text >doomed/file
  if tapewire run tar --remove-files -cf localhost:/dev/st0 doomed 2>tar.log; then exit 1; fi
  grep -q 'tapewire tar' tar.log
  if TAPEWIRE_SERVER= tapewire run tar --remove-files -cf localhost:/dev/st0 doomed \
    --rsh-command="$ROOT/test/tools/local-shell" --rmt-command=rmt-tar 2>tar.log; then exit 1; fi
  grep -q 'behind a stock rmt.*tapewire tar --remove-files' tar.log
  test -s doomed/file
  restore -t -b 64 -f /dev/st0 >/dev/null
}

verify_leaves_head_behind_filemark() {
  new-tape
  tapewire run tar -cWf localhost:/dev/nst0 doomed
  tar --rsh-command="$RSH" -cWf localhost:/dev/nst0 doomed
  mt-st -f /dev/nst0 status | grep '^File number=2,'
}

dump_and_restore() {
  new-tape
  tapewire run dump -0 -a -b 64 -f localhost:/dev/st0 fs
  mkdir dumped
  (cd dumped && restore -r -b 64 -f localhost:/dev/st0 && rm -r restoresymtable lost+found)
  diff -r --no-dereference "$SOURCE" dumped
}

# The guest's drive takes one tape at a time, so each full volume is copied out before the next is loaded.
cat >change <<'END'
#!/bin/sh
dd if=/dev/st0 of="${0%/*}/volume$((TAR_VOLUME - 1))" bs=64k 2>/dev/null && new-tape 800000 400000
END
chmod +x change

# spans_tapes WRITER...
spans_tapes() {
  rm -rf spanned volume?
  new-tape 800000 400000
  "$@" -cM -b 128 -F "$PWD/change" -f localhost:/dev/st0 -C "$SOURCE" .
  dd if=/dev/st0 of=volume9 bs=64k 2>/dev/null
  test -s volume1
  mkdir spanned
  tar -xM -b 128 $(printf -- '-f %s ' volume?) -C spanned
  diff -r --no-dereference "$SOURCE" spanned
}

reading_ahead_leaves_no_trace() {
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
}

options() { cat /sys/class/scsi_tape/nst0/options; }

driver_settings() {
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
}

# mt_and_map_through SERVER
mt_and_map_through() {
  unset TAPEWIRE_SERVER
  export TAPEWIRE_SSH="$ROOT/test/tools/local-shell" TAPE=host:/dev/nst0 TAPEWIRE_RMT=$1
  new-tape
  tar -cf /dev/nst0 -V first -C "$SOURCE" empty
  tar -cf /dev/nst0 -b 1 -C "$SOURCE" empty
  tapewire mt asf 1
  tapewire tape map | tr -s ' ' | diff - <(printf 'FILE RECORDS RECORD SIZE LABEL\n0 1 10240 first (%s)\n1 3 512 (%s)\n' 'a tar archive, GNU'{,})
  tapewire mt status | grep '^file number *1$'
}

status=0
# check TITLE FUNCTION [ARGUMENT...]. It runs in the background, since `set -e` has no effect within a condition.
check() {
  (set -x; "${@:2}") &>check.log &
  if wait $!; then
    echo "passed: $1"
  else
    echo "FAILED: $1"
    tail -n 30 check.log
    status=1
  fi
}

check 'dump -u records only what is stored' dump_records_what_is_stored
check 'tar --remove-files is refused on a real drive' remove_files_is_refused
check 'tar -cW leaves the head behind its filemark' verify_leaves_head_behind_filemark
check 'dump and restore' dump_and_restore
check 'tar -M across a real end of tape' spans_tapes tar --rsh-command="$RSH"
check 'tapewire run tar -M across a real end of tape' spans_tapes tapewire run tar
check 'tapewire tar -M across a real end of tape' spans_tapes tapewire tar
check 'reading ahead leaves no trace' reading_ahead_leaves_no_trace
check "the driver's settings" driver_settings
check 'mt and map through rmt-tar' mt_and_map_through rmt-tar
check 'mt and map through rmt-dump' mt_and_map_through rmt-dump
exit "$status"

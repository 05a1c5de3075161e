# Runs in the guest: starts tgt's changer, with two drives, four slots and a mail slot. tgt's drives move wrongly, so only
# the robot is to be trusted. The changer is /dev/sg4. Its drive 0 is /dev/nst2, and its drive 1 is /dev/nst1.
set -euo pipefail
mkdir -p /run/tgtd /run/lock/iscsi "$TMPDIR/library"
cd "$TMPDIR/library"
tgtd -f --iscsi portal=127.0.0.1:3260 >tgtd.log 2>&1 &

wait_for() {
  local deadline=$((SECONDS + 120))
  until "$@" 2>/dev/null; do
    ((SECONDS < deadline)) || { echo "tgt-library: gave up on $*" >&2; cat tgtd.log >&2; exit 1; }
    sleep 0.2
  done
}
admin() { tgtadm --lld iscsi "$@"; }
set_on() { admin --mode logicalunit --op update --tid 1 --lun "$1" --params "$2"; }
# add_cartridge ELEMENT-TYPE ADDRESS BARCODE
add_cartridge() {
  tgtimg --op new --device-type tape --barcode "$3" --size 8 --type data --file "$3" --thin-provisioning
  set_on 3 "element_type=$1,address=$2,barcode=$3,sides=1"
}

wait_for admin --mode target --op show
admin --mode target --op new --tid 1 -T iqn.2026-01.test:library
for lun in 1 2; do
  admin --mode logicalunit --op new --tid 1 --lun $lun --device-type tape
  set_on $lun online=0,removable=1
done
head -c 1024 /dev/zero >changer
admin --mode logicalunit --op new --tid 1 --lun 3 -b "$PWD/changer" --device-type changer
set_on 3 "media_home=$PWD"
set_on 3 element_type=1,start_address=1,quantity=1
set_on 3 element_type=2,start_address=1024,quantity=4
set_on 3 element_type=3,start_address=16,quantity=1
set_on 3 element_type=4,start_address=256,quantity=2
set_on 3 element_type=4,address=256,tid=1,lun=2
set_on 3 element_type=4,address=257,tid=1,lun=1
add_cartridge 2 1024 CLN001L1
add_cartridge 2 1025 TW0001L6
add_cartridge 2 1026 TW0002L6
add_cartridge 2 1027 TW0003L6
add_cartridge 3 16 TW0004L6
admin --mode target --op bind --tid 1 -I 127.0.0.1
iscsistart -i iqn.2026-01.test:guest -t iqn.2026-01.test:library -g 1 -a 127.0.0.1
wait_for test -e /dev/sg4 -a -e /dev/nst2

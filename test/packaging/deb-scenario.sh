# Runs as root in a Debian container. The packages, round-trip.sh and the examples of docs/install.md are in /given.
set -euo pipefail

# The manual's first example writes a tape beside the .deb, and /given is read-only.
cp -r /given /tmp/downloads
cd /tmp/downloads

# The base image has a Node, and Docker's own images leave documents out.
rm -rf /opt/node /usr/local/bin/node /usr/local/bin/npm /usr/local/lib/node_modules /etc/dpkg/dpkg.cfg.d/docker
if command -v node nodejs; then exit 1; fi

bash -e install-deb.sh
[ -z "$(dpkg --verify tapewire)" ]
for file in man/man1/tapewire-restore.1.gz man/man8/tapewire-rmt.8.gz bash-completion/completions/tapewire \
  zsh/vendor-completions/_tapewire doc/tapewire/examples/server.toml doc/tapewire/docs/bad-day.md; do
  test -s "/usr/share/$file"
done
[ "$(id -Gn tapewire)" = 'tapewire tape' ]
[ "$(stat -c '%U %a' /var/lib/tapewire)" = 'tapewire 700' ]
echo 'passed: installing'

for unit in tapewire.service tapewire-backup{.service,-failed.service,.timer}; do
  test -s "/usr/lib/systemd/system/$unit"
done
[ -z "$(find /etc -name 'tapewire?*')" ]
[ -z "$(ls -A /etc/tapewire)" ]
echo 'passed: nothing is enabled or set'

[ "$(readlink -f /etc/rmt)" = /usr/sbin/rmt-tar ]
bash -e choose-rmt.sh
[ "$(/etc/rmt --version)" = "$(tapewire --version)" ]
echo 'passed: rmt is offered, and not taken over'

(mkdir /tmp/work && cd /tmp/work && bash /given/round-trip.sh)

cp /usr/share/doc/tapewire/examples/server.toml /etc/tapewire
printf 'tape = "/dev/nrmt0"\nfolders = ["/etc"]\ncatalog = "/var/lib/tapewire-catalog"\n' >/etc/tapewire/backup.toml
tapewire backup --plan /etc/tapewire/backup.toml
{ tapewire verify || true; } 2>&1 | grep -F 'pass --plan /etc/tapewire/backup.toml'
runuser -u tapewire -- tapewire tape create mon --data /var/lib/tapewire
bash -e list-tapes.sh | grep mon
users_files() { find /var/lib/tapewire* /etc/tapewire /root/.local -type f -exec cksum {} + | sort; }
users_files >/tmp/before

dpkg -i ./*.deb
[ "$(readlink -f /etc/rmt)" = /usr/lib/tapewire/bin/tapewire-rmt ]
echo "passed: an upgrade keeps the administrator's choice"

mkdir -p /etc/systemd/system/timers.target.wants
ln -s /usr/lib/systemd/system/tapewire-backup.timer /etc/systemd/system/timers.target.wants
dpkg --purge tapewire
users_files | diff /tmp/before -
id tapewire
[ "$(readlink -f /etc/rmt)" = /usr/sbin/rmt-tar ]
[ -z "$(find /usr /etc/systemd -name '*tapewire*')" ]
echo 'passed: a purge removes the programs, and keeps tapes, catalogs and settings'

bash -e install-tarball.sh
hash -r
tapewire restore --plan /etc/tapewire/backup.toml --to /tmp/restored etc/passwd
cmp /etc/passwd /tmp/restored/etc/passwd
echo 'passed: the tarball restores what the .deb has stored'

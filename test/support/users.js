/** A `[[users]]` entry of the server's settings, whose token is its name. */
export function userEntry(name, right, ...moreLines) {
  return ['[[users]]', `name = "${name}"`, `token = "${name}"`, `right = "${right}"`, ...moreLines, ''].join('\n');
}

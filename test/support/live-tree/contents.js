// Every line of a file says which file it is, so a restored file tells where its data came from.

/** In the content of each file that no plan reaches, and in the name of one of them. */
export const OUTSIDE = 'OUTSIDE';

const padded = (number) => String(number).padStart(5, '0');

export function contentOf(identity, version, lines) {
  return `${identity} version ${padded(version)}\n`.repeat(lines);
}

export const fileIdentity = (number, isOutside) => `${isOutside ? OUTSIDE : 'regular'} file ${padded(number)}`;

/** A sound file has one. */
export const identitiesIn = (content) => [...new Set(content.match(/\w{7} file \d{5}/g))];

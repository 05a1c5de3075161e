import { streamLink, type Link } from '../shared/link.js';

export function stdioLink(): Link {
  const link = streamLink(process.stdin, process.stdout);
  return { ...link, end: () => void process.stdin.destroy() };
}

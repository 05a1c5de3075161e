// The table of the server's settings. A key is the flag, the key in the file, and the end of the variable's name.
import { dialectNamed, DIALECTS } from '../../protocol/dialects.js';
import { checkedChangerSetting } from '../../shared/device/changer-setting.js';
import { checkedStoreUrl } from '../../shared/device/store-url.js';
import { parseEndpoint } from '../../shared/link/endpoint.js';
import { checkedToken } from '../../shared/link/token-file.js';
import { usageError } from '../../shared/system/errors.js';
import { parseCount } from '../../shared/text/counted.js';
import { parseSize } from '../../shared/text/sizes.js';
import { parseDriveBuffer } from '../drive-buffer/setting.js';
import { MAX_RESUME_TIMEOUT, MAX_STORE_TIMEOUT, type ServerOptions } from '../options.js';

export interface Settings extends Omit<ServerOptions, 'logger'> {
  log?: 'text' | 'json';
  logFile?: string;
  urlsFile?: string;
}

type Parser = (text: string, what: string) => unknown;

export interface Setting {
  kind: 'path' | 'paths' | 'list' | 'patterns' | 'switch' | Parser;
  /** What the help shows in place of the value. */
  value?: string;
  help: string;
}

function listener(text: string, what: string): string {
  if (text.toLowerCase() === 'off') return 'off';
  parseEndpoint(text, what);
  return text;
}

function logFormat(text: string, what: string): string {
  if (/^(text|json)$/i.test(text)) return text.toLowerCase();
  throw usageError(`${what} takes text or json, not "${text}"`);
}

const countFrom =
  (least: number, most: number): Parser =>
  (text, what) =>
    parseCount(text, what, most, least);

export const SETTINGS = {
  data: { kind: 'path', value: 'DIR', help: 'Folder for tapes, the token and the host key' },
  tcp: { kind: listener, value: 'HOST:PORT', help: 'Listen for rmt over plain TCP' },
  ssh: { kind: listener, value: 'HOST:PORT', help: 'Listen for ssh' },
  http: { kind: listener, value: 'HOST:PORT', help: 'Listen for WebSocket and the status page' },
  tls: { kind: listener, value: 'HOST:PORT', help: 'As --tcp, with TLS' },
  https: { kind: listener, value: 'HOST:PORT', help: 'As --http, with TLS' },
  'tls-cert': { kind: 'path', value: 'FILE', help: 'The certificate chain, in PEM' },
  'tls-key': { kind: 'path', value: 'FILE', help: "The certificate's private key, in PEM" },
  'authorized-keys': { kind: 'path', value: 'FILE', help: 'Public keys that may log in by ssh' },
  token: { kind: checkedToken, help: 'The token. It is never a flag, since any user can see flags' },
  'token-file': { kind: 'path', value: 'FILE', help: 'Read the token from this file, and not from the data folder' },
  auth: { kind: 'switch', help: 'Ask for the token; --no-auth turns it off' },
  insecure: { kind: 'switch', help: 'Allow listening beyond loopback without TLS, or with --no-auth' },
  drives: { kind: countFrom(0, 1000), value: 'N', help: 'Number of virtual drives (default 1)' },
  capacity: {
    kind: parseSize,
    value: 'SIZE',
    help: 'The size of the tape that each virtual drive starts with (default: no limit)',
  },
  reserve: {
    kind: parseSize,
    value: 'SIZE',
    help: "Bytes that still fit after a virtual tape's early warning (default 512K)",
  },
  'shared-tapes': {
    kind: 'patterns',
    value: 'PATTERN',
    help: 'Let every user use the tapes of such names, whoever owns them; repeatable',
  },
  store: {
    kind: checkedStoreUrl,
    value: 'URL',
    help: 'Keep the virtual tapes in a bucket, given as s3://BUCKET/PREFIX',
  },
  'store-timeout': {
    kind: countFrom(1, MAX_STORE_TIMEOUT),
    value: 'SECONDS',
    help: 'Seconds for which a failing request to the bucket is repeated (default 60)',
  },
  files: { kind: 'paths', value: 'DIR', help: 'Export the files in a folder; repeatable' },
  devices: { kind: 'list', value: 'PATH', help: 'Export a real drive or one file, as PATH or NAME=PATH; repeatable' },
  changer: {
    kind: checkedChangerSetting,
    value: 'PATH',
    help: "The robot of the real drives' library, such as /dev/sg3; it needs mtx",
  },
  'changer-timeout': {
    kind: countFrom(1, 86_400),
    value: 'SECONDS',
    help: 'Seconds after which the robot counts as stuck (default 600)',
  },
  'drive-buffer': {
    kind: parseDriveBuffer,
    value: 'SIZE',
    help: 'Memory for each drive in use, to keep it streaming, such as 2G',
  },
  'drive-window': {
    kind: parseSize,
    value: 'SIZE',
    help: 'Bytes promised ahead on a real drive (default 8M for LTO, else 256K)',
  },
  dialect: {
    kind: (name: string) => dialectNamed(name).name,
    value: Object.keys(DIALECTS).join('|'),
    help: "The system of clients that are not Tapewire's (default linux)",
  },
  'max-connections': { kind: countFrom(1, 100_000), value: 'N', help: 'Connections at once (default 256)' },
  'login-timeout': { kind: countFrom(1, 3600), value: 'SECONDS', help: 'Seconds to log in (default 30)' },
  'max-failed-logins': {
    kind: countFrom(1, 100_000),
    value: 'N',
    help: 'Failed logins a minute from one address (default 20)',
  },
  'peer-timeout': {
    kind: countFrom(2, 7200),
    value: 'SECONDS',
    help: 'Seconds after which a vanished peer is dropped (default 90)',
  },
  'resume-timeout': {
    kind: countFrom(0, MAX_RESUME_TIMEOUT),
    value: 'SECONDS',
    help: 'Seconds for which a transfer waits for a lost link; 0 for none (default 600)',
  },
  log: { kind: logFormat, value: 'text|json', help: "The log's format (default text)" },
  'log-file': { kind: 'path', value: 'FILE', help: 'Append the log to this file, in place of stderr' },
  'urls-file': { kind: 'path', value: 'FILE', help: "Write the listeners' URLs to this file when ready" },
  testing: { kind: 'switch', help: 'Allow faults to be injected; for tapewire/testing only' },
} as const satisfies Record<string, Setting>;

export function settingNamed(key: string): Setting | undefined {
  return Object.hasOwn(SETTINGS, key) ? SETTINGS[key as keyof typeof SETTINGS] : undefined;
}

export function optionName(key: string): string {
  return key.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
}

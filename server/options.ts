import type { DialectName } from '../protocol/dialects.js';
import { usageError } from '../shared/system/errors.js';
import { bytesOf, type Size } from '../shared/text/sizes.js';
import type { OptionNames } from '../shared/text/unknown-options.js';
import type { Logger } from './log.js';

/** `append` may also read, and `write` may do anything. */
export type Right = 'read' | 'append' | 'write';
export const RIGHTS: readonly Right[] = ['read', 'append', 'write'];

/** A named key or token. With neither `devices` nor `folders`, it may use all that the server exports. */
export interface UserOptions {
  name: string;
  right: Right;
  /** A public key, as in a .pub file. */
  key?: string | undefined;
  token?: string | undefined;
  tokenFile?: string | undefined;
  devices?: string[] | undefined;
  folders?: string[] | undefined;
  /** Shell patterns for the tapes that this user may use, whoever owns them. */
  tapes?: string[] | undefined;
  /** With the right `append`: the time after which the user may overwrite its own tapes, such as `90 days`. */
  recycleAfter?: string | undefined;
  dialect?: DialectName | undefined;
}

const USER_OPTIONS: OptionNames<UserOptions> = {
  name: true,
  right: true,
  key: true,
  token: true,
  tokenFile: true,
  devices: true,
  folders: true,
  tapes: true,
  recycleAfter: true,
  dialect: true,
};

/** A user whose `devices` or `folders` is mistyped would get all the exports. */
export function refuseUnknownUserOptions(user: UserOptions): void {
  const stray = Object.keys(user).find((name) => !Object.hasOwn(USER_OPTIONS, name));
  if (stray === undefined) return;
  const known = Object.keys(USER_OPTIONS).join(', ');
  throw usageError(`"${stray}" is no option of the user "${user.name}"; choose from ${known}`);
}

/** docs/server.md describes each option, under the name of its flag. */
export interface ServerOptions {
  data?: string;
  /** s3://BUCKET/PREFIX, to keep the virtual tapes and drives there. */
  store?: string;
  storeTimeout?: number;
  /** Listeners, each `HOST:PORT` or `off`. With none named, there are three on loopback. */
  tcp?: string;
  ssh?: string;
  http?: string;
  tls?: string;
  https?: string;
  tlsCert?: string;
  tlsKey?: string;
  authorizedKeys?: string;
  /** Replaces the token in the data folder. */
  token?: string;
  tokenFile?: string;
  auth?: boolean;
  insecure?: boolean;
  users?: UserOptions[];
  drives?: number;
  capacity?: number;
  reserve?: number;
  /** Shell patterns for the tapes that every user may use, whoever owns them. */
  sharedTapes?: string[];
  files?: string[];
  /** Each device is a path, or `NAME=PATH`. */
  devices?: string[];
  /** A library's changer, as `PATH` or `PATH=DRIVE,DRIVE`. */
  changer?: string;
  changerTimeout?: number;
  driveBuffer?: number;
  driveWindow?: number;
  dialect?: DialectName;
  maxConnections?: number;
  loginTimeout?: number;
  maxFailedLogins?: number;
  peerTimeout?: number;
  resumeTimeout?: number;
  /** Lets whoever has the token inject faults. */
  testing?: boolean;
  logger?: Logger;
}

const SIZE_NAMES = ['capacity', 'reserve', 'driveBuffer', 'driveWindow'] as const;
type SizeName = (typeof SIZE_NAMES)[number];

/** The options as the library takes them. docs/server.md describes each, under the name of its flag. */
export interface GivenServerOptions extends Omit<ServerOptions, SizeName>, Partial<Record<SizeName, Size>> {}

export function withSizesInBytes(given: GivenServerOptions): ServerOptions {
  const options = { ...given };
  for (const name of SIZE_NAMES) options[name] = bytesOf(given[name], name);
  return options as ServerOptions;
}

export const DEFAULT_MAX_CONNECTIONS = 256;
// Timeouts are in seconds.
export const DEFAULT_PEER_TIMEOUT = 90;
export const DEFAULT_RESUME_TIMEOUT = 600;
export const MAX_RESUME_TIMEOUT = 86_400;
export const MAX_STORE_TIMEOUT = 86_400;

export const LISTENER_KINDS = ['tcp', 'tls', 'ssh', 'http', 'https'] as const;
export type ListenerKind = (typeof LISTENER_KINDS)[number];

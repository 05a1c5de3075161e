import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { ParsedKey } from 'ssh2';
import { dialectNamed, type Dialect } from '../../protocol/dialects.js';
import { checkedToken, readTokenFile } from '../../shared/link/token-file.js';
import { usageError } from '../../shared/system/errors.js';
import { readTextFile } from '../../shared/text/text-file.js';
import type { Logger } from '../log.js';
import { refuseUnknownUserOptions, RIGHTS, type ServerOptions, type UserOptions } from '../options.js';
import type { Storage } from '../storage.js';
import { parseAuthorizedKeys, parseKeyLine, refuseWeakKey } from './authorized-keys.js';
import { Exports } from './exports.js';
import { recycleRuleOf } from './recycling.js';
import type { Permission } from './rights.js';
import { ensureToken, sameToken } from './token.js';

/** A peer's token or key. The user is looked up again at each open, so that a reload takes effect at once. */
export type Credential = { token: string | undefined } | { key: Buffer };

export interface User extends Permission {
  /** Unique, and the same after a reload. A name is not unique, since two keys may have the same comment. */
  id: string;
  name: string;
  exports: Exports;
  dialect: Dialect;
}

/** The server's own token, which is made at the first start unless the settings name one. */
async function serverToken(options: ServerOptions, file: string): Promise<string> {
  if (options.token !== undefined) return checkedToken(options.token, 'the token setting');
  return options.tokenFile ? readTokenFile(file) : ensureToken(file);
}

const blobOf = (key: ParsedKey): string => key.getPublicSSH().toString('base64');
const tokenFileOf = ({ data }: Storage, options: ServerOptions): string => options.tokenFile ?? join(data, 'token');

/** Who may log in, and what each may open. A reload builds a new one. */
export class Policy {
  readonly exports: Exports;
  readonly tokenFile: string | undefined;
  readonly authorizedKeys: string;
  private readonly tokens: [string, User][] = [];
  private readonly keys = new Map<string, User>();

  private constructor(
    storage: Storage,
    private readonly options: ServerOptions,
    private readonly logger: Logger,
  ) {
    this.exports = Exports.of(storage, options);
    this.tokenFile = options.token === undefined ? tokenFileOf(storage, options) : undefined;
    this.authorizedKeys = options.authorizedKeys ?? join(storage.data, 'authorized_keys');
  }

  static async load(storage: Storage, options: ServerOptions, logger: Logger): Promise<Policy> {
    const policy = new Policy(storage, options, logger);
    const file = policy.authorizedKeys;
    const token = await serverToken(options, tokenFileOf(storage, options));
    policy.tokens.push([token, policy.userFrom('token', { name: 'token', right: 'write' })]);
    const names = new Set<string>();
    for (const user of options.users ?? []) {
      if (names.has(user.name)) throw usageError(`two users are named "${user.name}"; rename one`);
      names.add(user.name);
      policy.add(user);
    }
    const text = options.authorizedKeys || existsSync(file) ? readTextFile(file, 'the authorized keys') : '';
    const keys = parseAuthorizedKeys(text, (line, reason) => logger.warn('key disabled', { file, line, reason }));
    for (const { key, comment } of keys) {
      // A key that is also a user's keeps that user's limits.
      if (policy.keys.has(blobOf(key))) continue;
      policy.keys.set(blobOf(key), policy.userFrom(`key ${blobOf(key)}`, { name: comment || 'key', right: 'write' }));
    }
    return policy;
  }

  get needsToken(): boolean {
    return this.options.auth ?? true;
  }

  find(credential: Credential): User | undefined {
    if ('key' in credential) return this.keys.get(credential.key.toString('base64'));
    if (!this.needsToken) return this.userFrom('anonymous', { name: 'anonymous', right: 'write' });
    const { token } = credential;
    // Every token is compared, so that the time taken does not reveal which one matched.
    return token === undefined ? undefined : this.tokens.filter(([known]) => sameToken(token, known))[0]?.[1];
  }

  private userFrom(id: string, user: UserOptions, exports = this.exports): User {
    const { name, right } = user;
    if (!RIGHTS.includes(right)) throw usageError(`the user "${name}" needs a right: ${RIGHTS.join(', ')}`);
    return {
      id,
      name,
      right,
      recycleRule: recycleRuleOf(user),
      exports,
      dialect: dialectNamed(user.dialect ?? this.options.dialect ?? 'linux'),
    };
  }

  private add(options: UserOptions): void {
    refuseUnknownUserOptions(options);
    const user = this.userFrom(`user ${options.name}`, options, this.exports.narrowedTo(options));
    const shared = (what: string): Error =>
      usageError(`the ${what} of the user "${user.name}" is also someone else's; give each their own`);
    const token =
      options.token === undefined
        ? options.tokenFile && readTokenFile(options.tokenFile)
        : checkedToken(options.token, `the token of "${user.name}"`);
    if (token && this.tokens.some(([known]) => known === token)) throw shared('token');
    if (token) this.tokens.push([token, user]);
    if (options.key === undefined) return;
    const parsed = parseKeyLine(options.key.trim());
    if (!parsed.ok) throw usageError(`the key of the user "${user.name}" cannot be used: ${parsed.reason}`);
    const { key } = parsed.value;
    if (this.keys.has(blobOf(key))) throw shared('key');
    // One weak key must not keep the server from starting for all the others.
    const weak = refuseWeakKey(key);
    if (weak) this.logger.warn('key disabled', { user: user.name, reason: weak.reason });
    else this.keys.set(blobOf(key), user);
  }
}

export { IncompleteError, type Problem } from '../archive/reporter.js';
export { TapeError } from '../shared/system/errors.js';
export type { Forgotten, ForgetScope as ForgetOptions } from './rotation/forget.js';
export {
  backUp,
  copy,
  find,
  forget,
  IncompleteBackupError,
  listBackups,
  restore,
  status,
  verify,
  type BackUpOptions,
  type CopyOptions,
  type FindOptions,
  type RestoreOptions,
  type VerifyOptions,
} from './running/library.js';
export type { FileVersion } from './finding/find.js';
export type { ManifestFormat } from './checking/manifest-formats.js';
export { manifest, type ManifestOptions } from './running/library-manifest.js';
export type { ListedBackup, ListedCopy, StoredBackup } from './running/listing.js';
export type { PlanOptions, PlanProgress } from './running/plan-context.js';
export type { TapeQuestion } from '../archive/drive/tape-search.js';
export type { Concern } from './status/site.js';
export type { CopyStatus } from './status/copies.js';
export type { KnownDamage } from './status/known-damage.js';
export type { GoodBackup } from './status/last-good.js';
export type { JobStatus, PlanStatus } from './status/status.js';

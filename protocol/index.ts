export { DIALECTS, type Dialect, type DialectName } from './dialects.js';
export { decodeOpenFlags, encodeOpenFlags } from './open-flags.js';
export { encodeReply, ReplyDecoder, type Reply } from './replies.js';
export { RequestDecoder } from './request-decoder.js';
export { type InvalidRequest } from './request-syntax.js';
export { encodeRequest, type Request, type RequestStyle } from './requests.js';
export { decodeStatus, encodeStatus } from './status.js';

export type { Logger } from './log.js';
export type { Right, ServerOptions, UserOptions } from './options.js';
export { startServer, type TapeServer } from './server.js';

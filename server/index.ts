export type { Logger } from './log.js';
export type { GivenServerOptions as ServerOptions, Right, UserOptions } from './options.js';
export { startServer, type TapeServer } from './server.js';

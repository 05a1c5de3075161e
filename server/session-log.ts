import type { LinkEvent, SessionEvent } from '../session/host.js';
import type { LogFields, Logger } from './log.js';

function logLinkEvent(logger: Logger, who: LogFields, event: LinkEvent): void {
  const fields = { ...who, device: event.transfer?.name };
  if (event.type === 'link-lost') {
    logger.warn('link lost', { ...fields, reason: event.reason, 'held-until': new Date(event.until).toISOString() });
  } else if (event.type === 'resumed') {
    logger.info('resumed', { ...fields, seconds: Math.round(event.afterMs / 100) / 10 });
  } else {
    logger.warn('given up', { ...fields, reason: event.reason });
  }
}

function logClose(logger: Logger, who: LogFields, event: Extract<SessionEvent, { type: 'close' }>): void {
  const { transfer, ending, error } = event;
  const failure = error ?? transfer.lastError;
  const fields = { ...who, device: transfer.name, read: transfer.bytesRead, written: transfer.bytesWritten };
  const buffer = transfer.bufferFigures();
  const clean = !failure && ending !== 'connection lost' && ending !== 'broken request';
  logger[clean ? 'info' : 'warn']('close', {
    ...fields,
    'buffer-peak': buffer?.peakFill,
    stops: buffer?.stops,
    ending: error ? 'close failed' : ending,
    code: failure?.code,
    reason: failure?.reason,
  });
}

/** One line for each event. A failed read or write shows in the line of its close. */
export function logEvent(logger: Logger, who: LogFields, event: SessionEvent): void {
  if (event.type === 'refusal') {
    logger.warn('refused', { ...who, device: event.name, code: event.error.code, reason: event.error.reason });
  } else if (event.type === 'notice') {
    logger.info('notice', { ...who, text: event.text });
  } else if (event.type === 'change') {
    const { action, ...request } = event.change;
    logger.info(action, { ...who, device: event.name, request: JSON.stringify(request) });
  } else if (event.type === 'turn') {
    logger.info(event.isOver ? 'turn ended' : 'turn taken', { ...who, device: event.taken.name });
  } else if (event.type === 'open') {
    logger.info('open', { ...who, device: event.transfer.name, access: event.transfer.access });
  } else if (event.type === 'close') {
    logClose(logger, who, event);
  } else if (event.type !== 'failure') {
    logLinkEvent(logger, who, event);
  }
}

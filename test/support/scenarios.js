// Plays the steps of test/data/st-cases.json over the wire, and returns the answers in the form of their `expect`.
import { constants } from 'node:os';
import { rawTcp } from './wire.js';

// prettier-ignore
const OPERATIONS = {
  MTRESET: 0, MTFSF: 1, MTBSF: 2, MTFSR: 3, MTBSR: 4, MTWEOF: 5, MTREW: 6, MTOFFL: 7, MTNOP: 8, MTRETEN: 9, MTBSFM: 10,
  MTFSFM: 11, MTEOM: 12, MTERASE: 13, MTSETBLK: 20, MTSEEK: 22, MTFSS: 25, MTWSM: 27, MTLOCK: 28, MTUNLOCK: 29,
  MTLOAD: 30, MTUNLOAD: 31, MTSETPART: 33, MTMKPART: 34, MTWEOFI: 35, UNKNOWN: 99,
};
const FLAG_BITS = { BOT: 30, EOF: 31, EOD: 27, EOT: 29, WR_PROT: 26, ONLINE: 24, DR_OPEN: 18 };
const ERRNOS = { ...constants.errno, ENOMEDIUM: 123 };

function describeData(data) {
  if (data.length === 0) return { ok: 0 };
  if (data.equals(Buffer.alloc(data.length, data[0]))) return { ok: data.length, fill: data[0] };
  const runs = [];
  for (const fill of data) {
    if (runs.at(-1)?.fill === fill) runs.at(-1).size++;
    else runs.push({ fill, size: 1 });
  }
  return { ok: data.length, runs };
}

function describeStatus(data) {
  const flags = Object.keys(FLAG_BITS).filter((flag) => (data.readUInt32LE(24) >>> FLAG_BITS[flag]) & 1);
  return { ok: 0, fileno: data.readInt32LE(40), blkno: data.readInt32LE(44), blockSize: data.readUIntLE(16, 3), flags };
}

/** `devices` has the names of `rewind` and `norewind`. */
export function stepPlayer(port, devices) {
  const client = rawTcp(port);
  let open = false;
  const requests = {
    open: ({ device, flags }) => `O${devices[device]}\n${flags}\n`,
    write: ({ size }) => `W${size}\n`,
    read: ({ size }) => `R${size}\n`,
    ioctl: ({ name, count }) => `I${OPERATIONS[name]}\n${count}\n`,
    status: () => 'S',
    tell: () => 'L0\n10\n',
    seek: ({ offset, whence }) => `L${whence}\n${offset}\n`,
    close: () => 'C\n',
  };
  async function play(step) {
    const second = step.op === 'open' && open ? rawTcp(port) : undefined;
    const data = step.op === 'write' ? Buffer.alloc(step.size, step.fill) : undefined;
    const reply = await (second ?? client).ask(requests[step.op](step), data);
    await second?.end();
    if (step.op === 'close') open = false;
    if (reply.errno) return { errno: Object.keys(ERRNOS).find((name) => ERRNOS[name] === reply.errno) };
    if (step.op === 'open') open = true;
    if (step.op === 'read') return describeData(reply.data);
    if (step.op === 'status') return describeStatus(reply.data);
    return { ok: step.op === 'ioctl' ? 0 : reply.ok };
  }
  return { play, end: client.end };
}

export async function playAll(player, steps) {
  const answers = [];
  for (const step of steps) answers.push(await player.play(step));
  await player.end();
  return answers;
}

/** The first step whose answer is not the expected one, with the steps that led to it. */
export function firstDifference({ name, steps }, answers) {
  const text = (value) => JSON.stringify(value);
  const at = steps.findIndex((step, i) => !step.quirk && text(step.expect) !== text(answers[i]));
  if (at < 0) return undefined;
  return { name, at, steps: steps.slice(Math.max(0, at - 8), at + 1).map(text), got: text(answers[at]) };
}

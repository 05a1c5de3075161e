// Runs in the guest: takes one command from each line of its input, as a JSON list of words, and reports its status.
// A suite of this folder runs in this very process, since loading Tapewire takes 15 seconds under emulation.
import { spawnSync } from 'node:child_process';
import { createInterface } from 'node:readline';

async function runSuite(suite, parameters) {
  process.argv.splice(1, Infinity, suite, ...parameters);
  process.exitCode = 0;
  try {
    await import(`./${suite}`);
    return process.exitCode;
  } catch (error) {
    console.log(`FAILED: ${suite}\n${error.stack}`);
    return 1;
  }
}

function runProgram(program, parameters) {
  const { status, signal, error } = spawnSync(program, parameters, { stdio: ['ignore', 1, 1] });
  return status ?? signal ?? error.code;
}

let number = 0;
for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...parameters] = JSON.parse(line);
  number++;
  console.log(`command ${number} begins`);
  const status = name.endsWith('-suite.js') ? await runSuite(name, parameters) : runProgram(name, parameters);
  console.log(`\ncommand ${number} ends with status ${status}`);
}
// A suite that has failed may have left a server open.
process.exit(0);

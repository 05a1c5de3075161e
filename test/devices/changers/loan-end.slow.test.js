// What a job says when it gives a borrowed tape back, and how many lists that takes.
import test from 'ava';
import { DriveChanger } from '../../../dist/archive/drive/drive-changer.js';

/** The changer lists `before` until the loan has begun, and then the tape NOW. */
async function endOfLoan(before, meanwhile = () => {}) {
  const said = [];
  let tape = { ...before, stackPosition: 0 };
  let lists = 0;
  const list = async () => {
    lists++;
    return [tape];
  };
  const change = async () => {
    tape = { name: 'NOW', stackPosition: 0 };
  };
  const drive = { options: {}, leave() {}, notice: (text) => said.push(text), whenFree: (attempt) => attempt() };
  const changer = new DriveChanger(drive, async () => ({ list, change }));
  await changer.list();
  await changer.load('OLD', { borrows: true });
  meanwhile(changer);
  await changer.putBack();
  return [said.at(-1), lists];
}

test('the end of a loan takes no list of its own', async (t) => {
  t.deepEqual(await endOfLoan({ name: 'OWN' }), ['the drive holds the tape OWN again', 1]);
});

test('it takes one if the loan is older than the job, or a person may have changed the tape', async (t) => {
  const asked = ['the drive holds the tape NOW again', 2];
  t.deepEqual(await endOfLoan({ name: 'LEFT', borrowed: true }), asked);
  t.deepEqual(await endOfLoan({ name: 'OWN' }, (changer) => changer.forgetDrive()), asked);
});

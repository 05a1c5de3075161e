// What must hold each morning for a plan with copies.
import { promisedRuns } from './promises.js';

export class CopyChecks {
  constructor(plan, report) {
    this.plan = plan;
    this.report = report;
    this.rules = [{ name: 'main', keep: plan.keep }, ...plan.copies];
  }

  /** Returns the runs that the copy's rules keep and that could be restored, with their lower levels. */
  promisedIn({ levels, keep }, holdings) {
    const covered = this.plan.history.filter(({ level }) => levels?.includes(level) ?? true);
    const promised = [...promisedRuns(covered, keep)].filter((entry) => holdings.canRestore(entry));
    return new Set(promised.flatMap(({ chain }) => chain));
  }

  /** `harmed` names the tapes that are lost or damaged, and that nobody has dealt with yet. */
  checkNothingIsGone(before, now, harmed) {
    for (const rule of this.rules) {
      const copies = [rule.name];
      for (const entry of this.promisedIn(rule, before)) {
        const { id } = entry;
        if (before.has(entry, { copies }) && !now.has(entry, { copies })) {
          this.report(`${rule.name} has given up ${id}, which was on ${before.tapesOf(id, copies)}`);
        }
        // A copy must step in for the plan's own tapes, once their loss is known.
        const isUnnoticed = before.tapesOf(id, ['main']).some((tape) => harmed.includes(tape));
        if (rule.name === 'main' && !isUnnoticed && !now.has(entry)) {
          this.report(`the plan keeps ${id}, but its last instance on ${before.tapesOf(id)} is gone`);
        }
      }
    }
  }

  checkCatalogsAreTrue(listed, now, harmed) {
    for (const { id, copies } of listed) {
      for (const { name } of copies.filter(({ keptBecause }) => keptBecause.length > 0)) {
        const wrong = now.volumesOf(name, id).find(({ tape, isThere }) => !isThere && !harmed.includes(tape));
        if (wrong) this.report(`${name} has ${id} as file ${wrong.file} of ${wrong.tape}, where it is not`);
      }
    }
  }

  checkListing(listed, now) {
    for (const entry of new Set(this.rules.flatMap((rule) => [...this.promisedIn(rule, now)]))) {
      const found = listed.find(({ id }) => id === entry.id);
      if (!found || found.harm) this.report(`${entry.id} is whole, but ${JSON.stringify(found)}`);
    }
  }

  /** This holds after a copying that has claimed success. */
  checkCopiesAreComplete(now, harmed) {
    for (const rule of this.plan.copies) {
      const copies = [rule.name];
      for (const entry of this.promisedIn(rule, now)) {
        const isUnnoticed = now.tapesOf(entry.id, copies).some((tape) => harmed.includes(tape));
        if (!isUnnoticed && !now.has(entry, { copies })) this.report(`the copy ${rule.name} lacks ${entry.id}`);
      }
    }
  }

  /** Returns the promised runs that are whole in two copies. */
  copiedRuns(now) {
    const promised = new Set(this.rules.flatMap((rule) => [...this.promisedIn(rule, now)]));
    const isInTwo = (entry) => this.rules.filter(({ name }) => now.has(entry, { copies: [name] })).length > 1;
    return [...promised].filter(({ chain }) => chain.every(isInTwo));
  }

  checkAnyTapeMayGo(now) {
    for (const entry of this.copiedRuns(now)) {
      const vital = now.tapesOf(entry.id).find((tape) => !now.has(entry, { without: [tape] }));
      if (vital) this.report(`${entry.id} has been copied, and yet depends on ${vital}`);
    }
  }
}

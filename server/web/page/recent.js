// How the last transfers ended.
import { element, keyed, table } from './elements.js';
import { amounts, counted, duration, time } from './format.js';

const SHOWN_AT_FIRST = 8;
const STYLES = { closed: 'good', 'nothing written': 'warning', 'not closed': 'warning' };

function outcomeCell({ outcome, reason, times }) {
  const title = times ? `${outcome} ${counted(times, 'time')}` : outcome;
  return element('td', {}, element('span', { className: STYLES[outcome] ?? 'alert' }, title), reason && `: ${reason}`);
}

function endedRow(job) {
  const { id, user, peer, device, backup, started, ended, outcome } = job;
  const took = outcome !== 'refused' && `took ${duration(new Date(ended) - new Date(started))}`;
  const cells = [
    element('td', {}, time(ended), took && element('div', { className: 'muted' }, took)),
    element(
      'td',
      {},
      `${user} at ${peer}`,
      element('div', { className: 'muted' }, [device, backup && `backup ${backup}`].filter(Boolean).join(', ')),
    ),
    element('td', { className: 'amount' }, ...amounts(job)),
    outcomeCell(job),
  ];
  return keyed(element('tr', {}, ...cells), id);
}

function moreButton(page) {
  const { recent } = page.status;
  const onclick = () => {
    page.showsAllRecent = !page.showsAllRecent;
    page.render();
  };
  const bad = recent.slice(SHOWN_AT_FIRST).filter(({ outcome }) => outcome !== 'closed').length;
  const older = `Show ${recent.length - SHOWN_AT_FIRST} older${bad > 0 ? `, ${bad} with trouble` : ''}`;
  return element(
    'button',
    { onclick },
    page.showsAllRecent ? `Show only ${counted(SHOWN_AT_FIRST, 'transfer')}` : older,
  );
}

/** @type {(page: import('./page.js').Page) => HTMLElement[]} */
export function recentTransfers(page) {
  const { recent } = page.status;
  if (recent.length === 0) return [element('p', { className: 'muted' }, 'None has ended yet.')];
  const shown = page.showsAllRecent ? recent : recent.slice(0, SHOWN_AT_FIRST);
  return [
    table(['Ended', 'Who', 'Moved', 'Outcome'], shown.map(endedRow)),
    recent.length > SHOWN_AT_FIRST && moreButton(page),
  ];
}

import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client';
import type { Totals } from '../activity.js';
import type { Gatekeeper } from '../gatekeeper.js';
import { addHardwareGauges } from './hardware-metrics.js';
import type { Hardware } from './hardware.js';

const COUNTERS: Record<keyof Totals, [name: string, help: string]> = {
  bytesRead: ['tapewire_read_bytes_total', 'Bytes read from devices'],
  bytesWritten: ['tapewire_written_bytes_total', 'Bytes written to devices'],
  opens: ['tapewire_opens_total', 'Devices opened'],
  refusals: ['tapewire_refusals_total', 'Connections, logins and opens refused'],
  failedTransfers: [
    'tapewire_failed_transfers_total',
    'Transfers that ended in a failed close, a lost connection or a broken request',
  ],
  linksLost: ['tapewire_links_lost_total', 'Links that broke or fell silent, and whose sessions were held'],
  resumptions: ['tapewire_resumptions_total', 'Held sessions whose clients came back'],
};

export function metricsOf(gate: Gatekeeper, hardware: Hardware): Registry {
  const registry = new Registry();
  const registers = [registry];
  collectDefaultMetrics({ register: registry });
  for (const [key, [name, help]] of Object.entries(COUNTERS)) {
    const counter: Counter = new Counter({
      name,
      help,
      registers,
      collect() {
        counter.reset();
        counter.inc(gate.activity.totals[key as keyof Totals]);
      },
    });
  }
  const gauge = (name: string, help: string, read: () => number): Gauge => {
    const made: Gauge = new Gauge({ name, help, registers, collect: () => made.set(read()) });
    return made;
  };
  gauge('tapewire_connections', 'Open connections', () => gate.admission.sockets.size);
  gauge('tapewire_open_devices', 'Devices in use', () => gate.activity.open.size);
  gauge('tapewire_held_sessions', 'Sessions that are waiting for their clients', () => gate.sessions.held.length);
  addHardwareGauges(registry, () => hardware.status());
  return registry;
}

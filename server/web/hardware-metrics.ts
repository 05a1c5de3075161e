import { Gauge, type Registry } from 'prom-client';
import type { HardwareStatus, RealDriveStatus } from './hardware.js';

type Labels = Record<string, string | number>;
/** A value that is undefined is left out. */
type Reading = [labels: Labels, value: number | undefined];

interface HardwareGauge {
  name: string;
  help: string;
  labelNames: string[];
  read(hardware: HardwareStatus): Reading[];
}

function driveGauge(
  name: string,
  help: string,
  labelNames: string[],
  read: (drive: RealDriveStatus) => Reading[],
): HardwareGauge {
  const readDrive = (drive: RealDriveStatus): Reading[] =>
    read(drive).map(([labels, value]) => [{ device: drive.names[0] ?? '', ...labels }, value]);
  return { name, help, labelNames: ['device', ...labelNames], read: ({ realDrives }) => realDrives.flatMap(readDrive) };
}

function errorReadings({ health }: RealDriveStatus): Reading[] {
  const directions = Object.entries({ read: health.readErrors, write: health.writeErrors });
  return directions.flatMap(([direction, counts]): Reading[] => [
    [{ direction, kind: 'corrected' }, counts?.corrected],
    [{ direction, kind: 'uncorrected' }, counts?.uncorrected],
  ]);
}

function slotReadings({ library }: HardwareStatus): Reading[] {
  if (!library?.slots.length) return [];
  const full = library.slots.filter((slot) => slot.full).length;
  return [
    [{ state: 'full' }, full],
    [{ state: 'empty' }, library.slots.length - full],
  ];
}

const GAUGES: HardwareGauge[] = [
  driveGauge('tapewire_drive_ready', 'Whether a real drive has a tape that is ready', [], ({ state }) => [
    [{}, state && Number(state === 'ready')],
  ]),
  driveGauge('tapewire_drive_checked_timestamp_seconds', 'When the drive last answered', [], ({ checked }) => [
    [{}, checked === undefined ? undefined : Date.parse(checked) / 1000],
  ]),
  driveGauge('tapewire_cartridge_info', 'The cartridge in the drive', ['serial'], ({ health }) =>
    health.cartridgeSerial ? [[{ serial: health.cartridgeSerial }, 1]] : [],
  ),
  driveGauge('tapewire_cartridge_remaining_bytes', 'Room left, before compression', [], ({ health }) => [
    [{}, health.roomLeft],
  ]),
  driveGauge('tapewire_cartridge_capacity_bytes', 'Room in all, before compression', [], ({ health }) => [
    [{}, health.capacity],
  ]),
  driveGauge('tapewire_drive_errors', "The drive's own counts of errors", ['direction', 'kind'], errorReadings),
  driveGauge('tapewire_drive_alert', 'A TapeAlert flag that is set', ['flag', 'severity', 'text'], ({ health }) =>
    (health.alerts ?? []).map(({ flag, severity, text }) => [{ flag, severity, text }, 1]),
  ),
  { name: 'tapewire_library_slots', help: "The library's slots", labelNames: ['state'], read: slotReadings },
  {
    name: 'tapewire_library_up',
    help: 'Whether the library answers',
    labelNames: ['changer'],
    read: ({ library }) => (library ? [[{ changer: library.changer }, Number(library.slots.length > 0)]] : []),
  },
];

export function addHardwareGauges(registry: Registry, readStatus: () => Promise<HardwareStatus>): void {
  for (const definition of GAUGES) {
    const { name, help, labelNames } = definition;
    const gauge: Gauge = new Gauge({
      name,
      help,
      labelNames,
      registers: [registry],
      async collect() {
        const readings = definition.read(await readStatus());
        gauge.reset();
        for (const [labels, value] of readings) if (value !== undefined) gauge.set(labels, value);
      },
    });
  }
}

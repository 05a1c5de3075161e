import type { Reporter, ReporterOptions, RecordCount } from './reporter.js';
import type { WriteOptions } from './storing/write-options.js';
import type { ByteSink } from './tar/bytes.js';

/** Reports an archive's progress to `onRecords`. */
export class RecordMeter {
  private records = 0;

  constructor(
    private readonly direction: RecordCount['direction'],
    private readonly recordSize: number,
    private readonly onRecords: NonNullable<ReporterOptions['onRecords']>,
  ) {}

  async reach(bytes: number): Promise<void> {
    const { direction, recordSize } = this;
    const records = Math.floor(bytes / recordSize);
    if (records <= this.records) return;
    this.records = records;
    await this.onRecords({ direction, bytes: records * recordSize, records });
  }

  /** The record that the archive ends in counts in full. */
  end(bytes: number): Promise<void> {
    return this.reach(bytes + this.recordSize - 1);
  }
}

export function meteredSink(sink: ByteSink, recordSize: number, options: WriteOptions, reporter: Reporter): ByteSink {
  if (!options.onRecords) return sink;
  const meter = new RecordMeter('write', recordSize, options.onRecords);
  let written = 0;
  return {
    async write(bytes) {
      await sink.write(bytes);
      written += bytes.length;
      await meter.reach(written);
    },
    async finish() {
      await sink.finish();
      // The headers of later volumes are part of the archive too.
      await meter.end(options.compression ? written : reporter.progress.bytes);
    },
    abandon: () => sink.abandon(),
  };
}

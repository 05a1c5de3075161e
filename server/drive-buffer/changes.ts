/** Lets the session wait until the work in the background has moved on. */
export class Changes {
  private wake: (() => void) | undefined;

  /** For one caller at a time. */
  next(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }

  announce(): void {
    this.wake?.();
  }
}

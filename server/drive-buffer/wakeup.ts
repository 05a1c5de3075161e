/** Lets the session wait until the work in the background has moved on. */
export class Wakeup {
  private wake: (() => void) | undefined;

  /** Resolves at the next `announce`. Only one caller may wait at a time. */
  next(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }

  announce(): void {
    this.wake?.();
  }
}

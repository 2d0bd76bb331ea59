/** What sources and steps count for the next `batchCompleted` event. */
export class Counters {
  skipped = 0;
  late = 0;
  timeouts = 0;
  deadLetters = 0;

  /** The counts since the last call. */
  take(): { skipped: number; late: number; timeouts: number; deadLetters: number } {
    const { skipped, late, timeouts, deadLetters } = this;
    this.skipped = 0;
    this.late = 0;
    this.timeouts = 0;
    this.deadLetters = 0;
    return { skipped, late, timeouts, deadLetters };
  }
}

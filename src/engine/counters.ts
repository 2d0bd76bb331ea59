/** What sources and steps count for the next `batchCompleted` event. */
export class Counters {
  skipped = 0;
  late = 0;
  timeouts = 0;

  /** The counts since the last call. */
  take(): { skipped: number; late: number; timeouts: number } {
    const { skipped, late, timeouts } = this;
    this.skipped = 0;
    this.late = 0;
    this.timeouts = 0;
    return { skipped, late, timeouts };
  }
}

import type { CheckedOut } from '../../bundle/run/check-out.js';
import { SECOND } from '../../encoding/time.js';
import { orInternalError, type TrustError } from '../../errors.js';
import { pause } from '../../waiting.js';
import { Credentials, type Issuing, type Subject } from '../credentials.js';

const BETWEEN_CHECKS_MS = SECOND / 2;

/** The credentials of one run of a bundle. They count only while the bundle stays admitted. */
export class BundleCredentials extends Credentials {
  /** Is told each time that the policies have let it run. */
  authorised: () => void = () => {};
  readonly #bundle: CheckedOut;
  readonly #ended = new AbortController();
  #watching: Promise<void> | undefined;
  #change: TrustError | undefined;

  constructor(issuing: Issuing, subject: Subject, bundle: CheckedOut) {
    super(issuing, subject, bundle.evidence);
    this.#bundle = bundle;
  }

  override async authorise(operation?: string): Promise<void> {
    await super.authorise(operation);
    this.#watching ??= this.#watch();
    this.authorised();
  }

  /** Hears why the run ends. */
  noteEnd(why: TrustError): void {
    if (why.code === 'ToolsChanged') this.#change ??= why;
  }

  /** If its tools have changed, its last PLC says Suspended, as the bundle is. */
  override async terminate(): Promise<void> {
    this.#ended.abort();
    await this.#watching;
    if (!this.#change) return super.terminate();
    await Promise.all([
      this.#bundle.suspend(this.#change),
      this.moveTo('Suspended').catch(() => super.terminate()),
    ]);
  }

  async #watch(): Promise<void> {
    const { signal } = this.#ended;
    try {
      for (;;) {
        await pause(BETWEEN_CHECKS_MS, signal);
        if (signal.aborted) return;
        await this.#bundle.checkCurrent();
      }
    } catch (error) {
      this.noteEnd(orInternalError(error));
      this.lapsed(error);
    }
  }
}

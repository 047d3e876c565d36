import type { Queries } from '../database/queries.js';
import type { WriterRow } from '../database/tables.js';
import type { AuditHead, AuditPosition } from '../generated/types.js';
import type { Signatory } from '../objects/signature.js';
import { type AnchorSet, isOwn } from './anchor-set.js';
import {
  type AuditEntry,
  type AuditSpan,
  appendRecords,
  brokenChain,
  checkHead,
  checkNotRewound,
  emptySpan,
  passesThrough,
  signHead,
} from './audit-chain.js';

/** A head that this process has signed and committed. */
export interface WrittenHead {
  readonly text: string;
  readonly head: AuditHead;
}

/** The heads of all chains, inside one transaction. Each is checked before it is used, or the next signature would launder it. */
export class AuditHeads {
  readonly #rows: readonly WriterRow[];
  readonly #anchors: AnchorSet;
  readonly #written: WrittenHead | undefined;

  /** `written` must be from before the transaction began. */
  constructor(rows: readonly WriterRow[], anchors: AnchorSet, written?: WrittenHead) {
    this.#rows = rows;
    this.#anchors = anchors;
    this.#written = written;
  }

  /**
   * Refuses a log that has lost the last commit of this process. After a fail-over the process may write on
   * another chain, and another process may have filled the gap in this one.
   */
  static async read(queries: Queries, anchors: AnchorSet, written?: WrittenHead): Promise<AuditHeads> {
    const heads = new AuditHeads(await queries.audit.writers(), anchors, written);
    if (!written) return heads;
    const { Chain, Last } = written.head;
    const head = heads.of(Chain);
    if (head === written.head || head.Pruned.Sequence > Last.Sequence) return heads;
    if (await passesThrough(queries, head, Last)) return heads;
    throw brokenChain(Chain, `record ${Last.Sequence} is not the one that this process wrote`);
  }

  get count(): number {
    return this.#rows.length;
  }

  of(chain: number): AuditHead {
    const written = this.#written?.head.Chain === chain ? this.#written : undefined;
    if (written?.head.Chains === this.count && written.text === this.#rows[chain]?.audit_head)
      return written.head;
    const head = checkHead(this.#rows, chain, (id) => {
      const anchor = this.#anchors.trusted(id);
      return anchor && isOwn(anchor) ? anchor.publicKey : undefined;
    });
    if (written) checkNotRewound(head, written.head);
    return head;
  }

  all(): AuditHead[] {
    const heads = this.#rows.map((_, chain) => this.of(chain));
    if (this.count < (this.#written?.head.Chains ?? 1)) throw brokenChain(this.count, 'its head is missing');
    return heads;
  }
}

/** What one commit does to the chains. It appends to its writer's alone, so that writers do not wait for each other. */
export class AuditWriter {
  readonly chain: number;
  readonly #queries: Queries;
  readonly #heads: AuditHeads | undefined;
  readonly #count: number;
  /** The chains whose heads are to be signed. */
  readonly #spans = new Map<number, AuditSpan>();

  /** Without `heads` it starts the very first chain. */
  constructor(queries: Queries, chain: number, heads?: AuditHeads) {
    const existing = heads?.count ?? 0;
    this.chain = chain;
    this.#queries = queries;
    this.#heads = heads;
    this.#count = Math.max(existing, chain + 1);
    if (heads && chain < existing) this.#spans.set(chain, heads.of(chain));
    else {
      // Every head says how many chains there are, so that none can vanish unnoticed.
      queries.beAlone();
      this.signAllAnew();
      for (let added = existing; added <= chain; added++) this.#spans.set(added, emptySpan(added));
    }
  }

  spans(): AuditSpan[] {
    return Array.from(
      { length: this.#count },
      (_, chain) => this.#spans.get(chain) ?? (this.#heads as AuditHeads).of(chain),
    );
  }

  /** With `anchorId`, only the heads that another anchor has signed. */
  signAllAnew(anchorId?: string): void {
    for (const head of this.#heads?.all() ?? [])
      if (head.KeyID !== anchorId && !this.#spans.has(head.Chain)) this.#spans.set(head.Chain, head);
  }

  async prune(span: AuditSpan, through: AuditPosition): Promise<void> {
    if (through.Sequence === span.Pruned.Sequence) return;
    await this.#queries.audit.deleteThrough(span.Chain, through.Sequence);
    this.#spans.set(span.Chain, { ...span, Pruned: through });
  }

  /** Appends the records, and signs each changed head once. Returns that of its own chain. */
  async finish(entries: readonly AuditEntry[], anchor: Signatory, now: number): Promise<WrittenHead> {
    const own = await appendRecords(this.#queries, this.#spans.get(this.chain) as AuditSpan, entries, now);
    for (const span of this.#spans.values()) if (span.Chain !== this.chain) await this.#sign(span, anchor);
    return this.#sign(own, anchor);
  }

  async #sign(span: AuditSpan, anchor: Signatory): Promise<WrittenHead> {
    const head = signHead(anchor, span, this.#count);
    const text = JSON.stringify(head);
    await this.#queries.audit.saveHead(span.Chain, text);
    return { text, head };
  }
}

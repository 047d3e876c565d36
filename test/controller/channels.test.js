import { duplexPair } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { Controller, loadWorkflow } from '../../src/controller/index.js';
import { auditRecords, EXAMPLE } from '../support/index.js';
import {
  chain,
  echo,
  eventually,
  feed,
  headOf,
  keepIn,
  openController,
  RELAY,
  range,
  redactDirectly,
  refusal,
  SAMPLE,
  startWorkflow,
  writeWorkflow,
} from '../support/workflows.js';

const ofKind = (frames, wanted) => frames.filter(({ kind }) => kind === wanted);
const PASS = ({ In }) => ({ Out: In });
const NUMBERS = { inputs: { In: 'int32' }, outputs: { Out: 'int32' } };

describe('secrecy', () => {
  /** Runs the example, and gives every byte that crossed each pipe in each direction. */
  async function capture(text) {
    const streams = [];
    function wiretap(_, pipe) {
      const [outer, inner] = duplexPair();
      for (const [from, to] of [
        [pipe, inner],
        [inner, pipe],
      ]) {
        const chunks = [];
        streams.push(chunks);
        from
          .on('data', (chunk) => chunks.push(chunk))
          .on('error', () => {})
          .pipe(to);
      }
      return outer;
    }
    const outputs = await feed(await (await openController({ wiretap })).start(EXAMPLE), { Text: [text] });
    return { outputs, streams: streams.map((chunks) => Buffer.concat(chunks)) };
  }

  /** Pieces of 12 bytes at every offset, so that base64 shows however it is aligned. */
  function piecesIn(streams, text) {
    const bytes = Buffer.from(text);
    const pieces = range(bytes.length - 11).map((at) => bytes.subarray(at, at + 12));
    const spellings = pieces.flatMap((piece) => [
      piece,
      ...['base64', 'base64url', 'hex'].map((encoding) => piece.toString(encoding)),
      piece.toString('hex').toUpperCase(),
    ]);
    return spellings.filter((spelling) => streams.some((stream) => stream.includes(spelling)));
  }

  test('no plaintext crosses the Controller', async () => {
    const { outputs, streams } = await capture(SAMPLE);
    const { Redacted, Report } = redactDirectly(SAMPLE);
    expect(outputs).toEqual({ Redacted: [Redacted], Report: [Report] });
    expect(streams.map((stream) => stream.length > SAMPLE.length)).toEqual(Array(8).fill(true));
    for (const text of [SAMPLE, Redacted, JSON.stringify([Report.Counts, Report.Findings])])
      expect(piecesIn(streams, text)).toEqual([]);

    // The search does find what is there: in the clear, inside the AAD's base64, and when planted.
    for (const text of ['AIF-SEC-V3.0', '"Type":"mpai-ptf/frame"'])
      expect(piecesIn(streams, text)).not.toEqual([]);
    for (const encoding of ['utf8', 'base64', 'hex']) {
      const planted = Buffer.from(Buffer.from(`x${SAMPLE.slice(200, 220)}`).toString(encoding));
      expect(piecesIn([planted], SAMPLE)).not.toEqual([]);
    }
  });

  test("the text of a module's error stays in its process", async () => {
    const sent = [];
    const A = 'export default ({ In }) => { throw Object.assign(new Error(In), { code: In }); }';
    const { run, authority } = await startWorkflow(chain({ A }), {
      meddlers: { A: { fromModule: keepIn(sent) } },
    });
    const error = await echo(run, 'hidden words').catch((thrown) => thrown);
    expect(sent.map(headOf)).toContainEqual({ Type: 'failed', Reason: 'ModuleFailed' });
    expect(JSON.stringify([error.stack, await auditRecords(authority)])).not.toContain('hidden');
  });
});

describe('flow', () => {
  test("a sender is held at the depth of its reader's queue", async () => {
    const sent = [];
    const code =
      'export default function* () { for (let Out = 1; Out <= 9; Out++) { note(Out); yield { Out }; } }';
    const { run, notes } = await startWorkflow(
      {
        outputs: { Out: { RecordType: 'int32', Depth: 3 } },
        modules: { A: { outputs: { Out: 'int32' }, code } },
        lines: ['A.Out > .Out'],
      },
      { meddlers: { A: { fromModule: keepIn(sent) } } },
    );
    for (const taken of [0, 1]) {
      await eventually(() => expect(notes('A')).toHaveLength(4 + taken));
      // Otherwise they could be held for the paused boundary, where they cannot be read.
      await eventually(() => expect(run.parts.channels()[0].admitted).toBe(3 + taken));
      // The answer to a pause comes behind all that the module has sent.
      await run.pause();
      expect(ofKind(sent, 'message')).toHaveLength(3 + taken);
      expect(await run.read('Out')).toBe(taken + 1);
      await run.resume();
    }
    expect(await feed(run)).toEqual({ Out: [3, 4, 5, 6, 7, 8, 9] });
  });

  test.each([
    [1, 70],
    [16, 301],
  ])('nothing is lost or reordered by pauses and changes of key, at depth %i', async (Depth, count) => {
    const sent = [];
    const { run, refusals } = await startWorkflow(
      chain({ A: PASS, B: PASS }, { RecordType: 'int32', Depth }),
      {
        epochMessages: 7,
        meddlers: { A: { fromModule: keepIn(sent) } },
      },
    );
    const feeding = feed(run, { In: range(count) });
    let pauses = 0;
    for (; run.state === 'Running'; pauses++) {
      await run.pause();
      await run.resume();
      await new Promise(setImmediate);
    }
    expect(await feeding).toEqual({ Out: range(count) });
    expect(pauses).toBeGreaterThan(10);
    expect(ofKind(sent, 'key-wrap').map((frame) => headOf(frame).FirstSequence)).toEqual(
      range(count / 7 + 1).map((n) => 7 * n + 1),
    );
    expect(await refusals()).toEqual([]);
  });

  test('a message is sealed once for all its readers, and an input takes from several senders', async () => {
    const [sent, toB, toC] = [[], [], []];
    const { run } = await startWorkflow(
      {
        ...NUMBERS,
        modules: {
          A: { ...NUMBERS, code: PASS },
          B: { ...NUMBERS, code: PASS },
          C: { ...NUMBERS, code: ({ In }) => ({ Out: In + 100 }) },
          D: { ...NUMBERS, code: PASS },
        },
        lines: ['.In > A.In', 'A.Out > B.In', 'A.Out > C.In', 'B.Out > D.In', 'C.Out > D.In', 'D.Out > .Out'],
      },
      {
        meddlers: {
          A: { fromModule: keepIn(sent) },
          B: { toModule: keepIn(toB) },
          C: { toModule: keepIn(toC) },
        },
      },
    );
    const { Out } = await feed(run, { In: range(50) });
    expect(Out.filter((value) => value < 100)).toEqual(range(50));
    expect(Out.filter((value) => value >= 100)).toEqual(range(150).slice(100));
    expect(ofKind(sent, 'message')).toHaveLength(51);
    for (const received of [toB, toC]) expect(ofKind(received, 'message')).toEqual(ofKind(sent, 'message'));
    expect(ofKind(sent, 'key-wrap').map((frame) => headOf(frame).Readers.length)).toEqual([2]);
  });

  test('a wait that is given up sends and loses nothing, also behind another that goes on', async () => {
    const { run } = await startWorkflow(chain());
    await run.pause();
    const patience = new AbortController();
    const { signal } = patience;
    const waits = [run.read('Out', { signal }), run.write('In', 'no', { signal })];
    const kept = [run.write('In', 'first')];
    waits.push(run.write('In', 'no', { signal }));
    kept.push(run.write('In', 'second'));
    await new Promise(setImmediate);
    patience.abort('enough');
    waits.push(run.write('In', 'no', { signal }));
    expect(await Promise.allSettled(waits)).toEqual(Array(4).fill({ status: 'rejected', reason: 'enough' }));
    await Promise.all([run.resume(), ...kept]);
    expect(await feed(run)).toEqual({ Out: ['first', 'second'] });
  });

  test('a stop drains a paused run, cannot be paused, and leaves the outputs to be read', async () => {
    const { run } = await startWorkflow(chain({ A: RELAY, B: RELAY }));
    await run.write('In', 'queued');
    await run.pause();
    const held = run.write('In', 'held');
    const stopping = run.stop({ graceMs: Number.POSITIVE_INFINITY });
    await expect(run.pause()).rejects.toEqual(refusal('WorkflowStopped'));
    await expect(run.write('In', 'late')).rejects.toEqual(refusal('WorkflowStopped'));
    await Promise.all([held, stopping]);
    expect(await feed(run)).toEqual({ Out: ['queued', 'held'] });
  });

  test('a stop that discards the outputs is not held up by them', async () => {
    const { run } = await startWorkflow(chain({ A: ({ In }) => Array(100).fill({ Out: In }) }));
    await run.write('In', 'many');
    await run.stop({ discardOutputs: true });
    expect([run.state, await run.read('Out')]).toEqual(['Terminated', undefined]);
  });

  test("a caller's mistake is refused, and the run goes on", async () => {
    const description = { ...chain(), inputs: { In: 'string', Unwired: 'string' } };
    const { run } = await startWorkflow(description, { limits: { messageBytes: 100 } });
    for (const [call, code] of [
      [() => run.write('Inn', ''), 'UndeclaredChannel'],
      [() => run.read('In'), 'UndeclaredChannel'],
      [() => run.write('Unwired', ''), 'UndeclaredChannel'],
      [() => run.write('In', 1), 'WrongDataType'],
      [() => run.write('In', `${'é'.repeat(50)}.`), 'LimitExceeded'],
    ])
      await expect(call()).rejects.toEqual(refusal(code));
    expect(await echo(run, 'é'.repeat(50))).toBe('é'.repeat(50));
  });
});

describe('set-up', () => {
  const suiteOf = (edition, signature, hash, cipher) => ({
    edition,
    signature: `PTF-ALGO-SIG-${signature}`,
    hash: `PTF-ALGO-HASH-${hash}`,
    cipher,
  });

  // Each algorithm appears in each edition that can name it.
  test.each([
    ['prose', 'ECDSA-P256-SHA256', 'SHA256', 'AES-256-GCM', 'ECDSA-P256-SHA256', 'SHA-256'],
    ['prose', 'ED25519', 'SHA384', 'ChaCha20-Poly1305', 'Ed25519', 'SHA-384'],
    ['prose', 'RSA-PSS-SHA256', 'SHA512', 'AES-256-GCM', 'RSA-PSS-SHA256', 'SHA-512'],
    ['prose', 'ED25519', 'BLAKE3', 'AES-256-GCM', 'Ed25519', 'BLAKE3'],
    ['schema', 'ECDSA-P256-SHA256', 'SHA256', 'AES-256-GCM'],
    ['schema', 'ECDSA-P384-SHA384', 'SHA3-256', 'ChaCha20-Poly1305'],
    ['schema', 'ED25519', 'BLAKE3', 'AES-256-GCM'],
    ['schema', 'RSA-PSS-SHA256', 'SHA256', 'ChaCha20-Poly1305'],
    ['schema', 'RSA-PSS-SHA384', 'SHA3-256', 'AES-256-GCM'],
  ])('the %s edition runs with %s, %s and %s', async (edition, signature, hash, cipher, ...proseNames) => {
    const sent = [];
    const suite = suiteOf(edition, signature, hash, cipher);
    const { run } = await startWorkflow(chain(), { suite, meddlers: { A: { fromModule: keepIn(sent) } } });
    expect(await feed(run, { In: ['text'] })).toEqual({ Out: ['text'] });
    expect(headOf(sent[0]).CII.CryptographicBinding.PublicKey.Algorithm).toBe(suite.signature);
    const [Signature, Hash] = proseNames.map((Algorithm) => ({ Algorithm }));
    expect(headOf(ofKind(sent, 'message')[0])).toMatchObject(
      edition === 'prose'
        ? {
            Header: 'AIF-SEC-V3.0',
            Security: { Integrity: { Signature, Hash }, Encryption: { Algorithm: cipher } },
          }
        : {
            Header: 'PTF-SEC-V1.0',
            Integrity: { Hash: { Algorithm: suite.hash } },
            Encryption: { Algorithm: [cipher] },
          },
    );
  });

  test.each([
    ['prose', 'ECDSA-P384-SHA384', 'SHA256'],
    ['prose', 'RSA-PSS-SHA384', 'SHA256'],
    ['prose', 'ED25519', 'SHA3-256'],
    ['prose', 'ED25519', 'SHA3-512'],
    ['schema', 'ED25519', 'SHA384'],
    ['schema', 'ED25519', 'SHA512'],
    ['schema', 'ED25519', 'SHA3-512'],
    ['schema', 'Custom', 'SHA256'],
  ])('the %s edition refuses %s with %s', (...choice) => {
    expect(() => new Controller({ suite: suiteOf(...choice) })).toThrow(refusal('UnsupportedAlgorithm'));
  });

  test.each([
    { maxRuns: Number.NaN },
    { maxRuns: 0 },
    { epochMessages: 0.5 },
    { limits: { messageBytes: 0 } },
  ])('%o is a mistake', (options) => expect(() => new Controller(options)).toThrow(TypeError));

  const withPort = (members) => chain(undefined, { RecordType: 'string', ...members });
  test.each([
    ['Hardware', 'UnsupportedFeature', withPort({ Technology: 'Hardware' })],
    [
      'a loop',
      'MalformedMetadata',
      { ...chain(), lines: [...chain().lines, 'A.Out > A.In'], members: { Execution: 'Exchange' } },
    ],
    ['no channel feeds', 'MalformedMetadata', { ...chain(), lines: ['A.Out > .Out'] }],
  ])('"%s" is refused before any process starts', async (message, code, description) => {
    const { folder, pids } = writeWorkflow(description);
    const workflow = loadWorkflow(folder);
    await expect((await openController()).controller.start(workflow)).rejects.toEqual(refusal(code, message));
    expect(pids()).toEqual([]);
  });

  test('a place among the runs is free as soon as one has finished', async () => {
    const { run, start, folder } = await startWorkflow(chain(), { maxRuns: 1 });
    await expect(start(folder)).rejects.toEqual(refusal('CapacityExceeded'));
    run.end();
    await run.finished;
    expect((await start(folder)).state).toBe('Running');
  });
});

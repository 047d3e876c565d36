// The offline verifier, with an anchor that has Policies, and a revocation list.
import { createPublicKey, verify } from 'node:crypto';
import { Verifier } from 'mpai-ptf/verify';
import { createIssuer, received } from '../credentials.js';
import { check, memory, rate, timeEach } from '../measure.js';

/** How many credentials come back again and again. Both caches have room for them. */
const REGULARS = 500;
/** Of evidence. They make a PLC ten times as long as one with a single item. */
const MANY_ITEMS = 34;
/** Inputs that wait in long batches would be copied by the collector, on the time of whoever is measured. */
const largestBatch = 256;

function createVerifier(issuer, revokedCount) {
  const revoked = issuer.credential('revoked');
  const verifier = new Verifier({
    anchors: [issuer.anchor],
    revocations: [issuer.list(revokedCount, revoked)],
  });
  const { reason } = verifier.verifyLifecycleCredential(revoked.text);
  check(reason === (revokedCount > 0 ? 'RevokedCredential' : undefined), `the list gave ${reason}`);
  return verifier;
}

/** `make(serial)` gives the text of a credential for the instance `bench/<serial>`. */
function side(subjectOf, make, among = Infinity) {
  const input = (serial) => ({ text: make(serial % among), subject: `bench/${serial % among}` });
  const judge = (found, subject) => check(found === subject, 'a good credential was refused');
  const work = ({ text, subject }) => {
    const found = subjectOf(text);
    return found instanceof Promise ? found.then((late) => judge(late, subject)) : judge(found, subject);
  };
  return rate(work, { input, largestBatch });
}

const subjectBy = (verifier) => (text) => verifier.verifyLifecycleCredential(text).instanceId;

function neverSeen(issuer, { items = 0, revoked = 100 } = {}) {
  return side(subjectBy(createVerifier(issuer, revoked)), (serial) => issuer.credential(serial, items).text);
}

function seenBefore(subjectOf, make) {
  const texts = Array.from({ length: REGULARS }, (_, serial) => make(serial));
  for (const text of texts) subjectOf(text);
  return side(subjectOf, (serial) => received(texts[serial]), REGULARS);
}

function bare(issuer, items = 0) {
  const key = { key: createPublicKey(issuer.publicPem), dsaEncoding: 'ieee-p1363' };
  const work = ({ signedBytes, signature }) => check(verify('sha256', signedBytes, key, signature), 'bare');
  return rate(work, { input: (serial) => issuer.credential(serial, items), largestBatch });
}

/** What stays on the heap for as long as the result of `make` is kept. */
function retained(make) {
  const used = () => {
    // Buffers are freed in the background, and only the next collection waits for that.
    globalThis.gc();
    globalThis.gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  return memory(() => {
    const kept = [make()];
    const before = used();
    kept.pop();
    return before - used();
  });
}

function readList(issuer, count) {
  const text = issuer.list(count);
  return () => new Verifier({ anchors: [issuer.anchor], revocations: [received(text)] });
}

/** Much of the code runs once for each signature, so the compiler is late to take it up. */
const WARM = { warmUps: 5 };
const FEW_ROUNDS = { warmUps: 1, rounds: 5 };

const row = (name, title, unit, target, sides, plan = WARM) => ({
  name,
  title,
  unit,
  target,
  plan,
  setUp: ({ brief }) => sides(createIssuer(), brief ? 1000 : 100_000),
});

export default [
  row('verify-new', 'Verify a PLC never seen before', 'a second', { atLeast: 0.8 }, async (issuer) => {
    const { importSPKI, jwtVerify } = await import('jose');
    const key = await importSPKI(issuer.publicPem, 'ES256');
    const jose = side(async (token) => (await jwtVerify(token, key)).payload.sub, issuer.token);
    return { us: neverSeen(issuer), floor: bare(issuer), jose };
  }),
  row(
    'verify-evidence',
    'The same, with a hashed item of evidence',
    'a second',
    { atLeast: 0.8 },
    (issuer) => ({
      us: neverSeen(issuer, { items: 1 }),
      floor: bare(issuer, 1),
    }),
  ),
  row('verify-seen', 'Verify a PLC seen before', 'a second', { atLeast: 10 }, async (issuer) => {
    const cached = (await import('fast-jwt')).createVerifier({ key: issuer.publicPem, cache: true });
    return {
      us: seenBefore(subjectBy(createVerifier(issuer, 100)), (serial) => issuer.credential(serial).text),
      floor: bare(issuer),
      'fast-jwt': seenBefore((token) => cached(token).sub, issuer.token),
    };
  }),
  row(
    'verify-revoked',
    'Verify with 100,000 revoked; floor: none',
    'a second',
    { atLeast: 0.8 },
    (issuer, many) => ({
      us: neverSeen(issuer, { revoked: many }),
      floor: neverSeen(issuer, { revoked: 0 }),
    }),
  ),
  row('growth-plc-time', 'Verify a PLC of 8 KB; floor: 0.8 KB', 'ms', { atMost: 10 }, (issuer) => ({
    us: timeEach(neverSeen(issuer, { items: MANY_ITEMS })),
    floor: timeEach(neverSeen(issuer, { items: 1 })),
  })),
  row(
    'growth-plc-memory',
    'Keep the verdicts on 1,000 such PLCs',
    'MiB',
    { atMost: 10 },
    (issuer, many) => {
      const verdicts = (items) => {
        const texts = Array.from(
          { length: many / 100 },
          (_, serial) => issuer.credential(serial, items).text,
        );
        return retained(() => {
          const verifier = createVerifier(issuer, 0);
          const kept = texts.map((text) => verifier.verifyLifecycleCredential(received(text)));
          check(
            kept.every(({ valid }) => valid),
            'a good credential was refused',
          );
          return { verifier, kept };
        });
      };
      return { us: verdicts(MANY_ITEMS), floor: verdicts(1) };
    },
    FEW_ROUNDS,
  ),
  row(
    'growth-list-time',
    'Take a list of 100,000; floor: 10,000',
    'ms',
    { atMost: 10 },
    (issuer, many) => ({
      us: timeEach(rate(readList(issuer, many))),
      floor: timeEach(rate(readList(issuer, many / 10))),
    }),
    FEW_ROUNDS,
  ),
  row(
    'growth-list-memory',
    'Hold a list of 100,000; floor: 10,000',
    'MiB',
    { atMost: 10 },
    (issuer, many) => ({
      us: retained(readList(issuer, many)),
      floor: retained(readList(issuer, many / 10)),
    }),
    FEW_ROUNDS,
  ),
];

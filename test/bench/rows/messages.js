import { randomBytes, randomUUID } from 'node:crypto';
import { bareRoundTrip, roundTrips } from '../floor.js';
import { batchRate, check } from '../measure.js';

const BYTES = 'uint8[]';
/** As many as a module puts under one signature. */
const CHAIN = 64;

async function openChannel() {
  const ptf = await import('mpai-ptf');
  const run = randomUUID();
  const [sender, reader] = ['Sender', 'Reader'].map((name) => ({
    id: `Bench/${name}/${run}`,
    signer: ptf.generateSigner(),
  }));
  const agreementKey = await ptf.createAgreementKey(reader, run);
  const readers = [
    ptf.checkAnnouncement(
      agreementKey.announcement,
      { id: reader.id, publicKey: reader.signer.publicKey },
      run,
    ),
  ];
  const stream = { run, port: 'Out', dataTypes: [BYTES] };
  const sealer = new ptf.Sealer({
    stream,
    sender,
    readers,
    issuer: `urn:uuid:${randomUUID()}`,
    suite: ptf.chooseSuite(),
  });
  const opener = new ptf.Opener({ ...stream, sender: sender.id }, sender.signer.publicKey, agreementKey);
  await opener.startEpoch(await sealer.startEpoch());
  return { sealer, opener };
}

/** A JWS inside a JWE, with a key that both sides have. */
async function joseRoundTrip() {
  const jose = await import('jose');
  const { privateKey, publicKey } = await jose.generateKeyPair('ES256');
  const key = await crypto.subtle.generateKey({ name: 'AES-GCM', length: 256 }, false, [
    'encrypt',
    'decrypt',
  ]);
  return async (plaintext) => {
    const jws = await new jose.CompactSign(plaintext).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
    const jwe = await new jose.CompactEncrypt(Buffer.from(jws))
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .encrypt(key);
    return (await jose.compactVerify((await jose.compactDecrypt(jwe, key)).plaintext, publicKey)).payload;
  };
}

const signed = (name, size, bytes, atLeast) => ({
  name: `seal-${name}`,
  title: `Seal and open ${size}, each message signed`,
  unit: 'a second',
  target: { atLeast },
  async setUp() {
    const { sealer, opener } = await openChannel();
    return {
      us: roundTrips(bytes, (plaintext) => opener.open(sealer.seal(plaintext, BYTES)).plaintext),
      floor: roundTrips(bytes, bareRoundTrip),
      jose: roundTrips(bytes, await joseRoundTrip()),
    };
  },
});

export default [
  signed('1k', '1 KiB', 2 ** 10, 0.75),
  signed('64k', '64 KiB', 2 ** 16, 0.85),
  signed('1m', '1 MiB', 2 ** 20, 0.85),
  {
    name: 'chain',
    title: `Seal and open 1 KiB in chain mode, ${CHAIN} messages a signature`,
    unit: 'a second',
    target: { atLeast: 2.5 },
    async setUp() {
      const { sealer, opener } = await openChannel();
      const prepare = (count) =>
        Array.from({ length: count }, () => ({ plaintext: randomBytes(1024), dataType: BYTES }));
      const work = (all) => {
        for (let start = 0; start < all.length; start += CHAIN) {
          const chain = all.slice(start, start + CHAIN);
          const opened = sealer.sealChain(chain).flatMap((message) => opener.openChained(message));
          check(
            chain.every(({ plaintext }, index) => plaintext.equals(opened[index].plaintext)),
            'the plaintext',
          );
        }
      };
      return { us: batchRate(work, { prepare }), floor: roundTrips(1024, bareRoundTrip) };
    },
  },
];

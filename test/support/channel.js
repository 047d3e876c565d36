import {
  Checker,
  checkAnnouncement,
  chooseSuite,
  createAgreementKey,
  Opener,
  Sealer,
} from '../../src/index.js';
import { party } from './parties.js';
import { NOW } from './samples.js';

export const STREAM = {
  run: 'run-1',
  sender: 'aim/sender',
  port: 'Out',
  dataTypes: ['Text', 'Audio'],
  readers: ['aim/a', 'aim/b'],
};
export const SENDER = party(STREAM.sender);
export const identityOf = ({ id, signer }) => ({ id, publicKey: signer.publicKey });

/** One port's Sealer, the Controller's Checker, and an Opener for each reader. No epoch has started. */
export async function channel({ suite, sender = SENDER, ...options } = {}) {
  const parties = STREAM.readers.map((id) => party(id));
  const keys = await Promise.all(parties.map((reader) => createAgreementKey(reader, STREAM.run)));
  const readers = parties.map((reader, index) =>
    checkAnnouncement(keys[index].announcement, identityOf(reader), STREAM.run),
  );
  const { publicKey } = sender.signer;
  const sealer = new Sealer({
    stream: STREAM,
    sender,
    readers,
    issuer: 'urn:example:authority',
    suite: chooseSuite(suite),
    clock: () => NOW,
    ...options,
  });
  const checker = new Checker(STREAM, publicKey);
  const openers = keys.map((key) => new Opener(STREAM, publicKey, key));
  async function startEpoch() {
    const wrap = await sealer.startEpoch();
    checker.checkKeyWrap(wrap);
    for (const opener of openers) await opener.startEpoch(wrap);
    return wrap;
  }
  return { sealer, checker, openers, keys, readers, startEpoch };
}

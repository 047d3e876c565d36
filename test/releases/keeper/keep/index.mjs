import { defineProcess } from 'mpai-ptf/aim';

/** Told to `keep`, it stores something in each place that a module has. It always answers with what is there. */
export default defineProcess(async (api) => {
  const { storage, keys, mac } = await api.security();
  if ((await api.ports.read('In')) === 'keep') {
    await api.storage.put('note', Buffer.from('own'));
    await api.sharedStorage.put('note', Buffer.from('shared'));
    await storage.init('note', Buffer.from('secure'));
    await keys.generate({ algorithm: 'HMAC-SHA-256', usage: ['sign'], persistAs: 'key' });
  }
  const notes = [
    await api.storage.get('note'),
    await api.sharedStorage.get('note'),
    await storage.read('note'),
  ];
  const tag = mac.sign(await keys.open('key'), Buffer.from('text'));
  await api.ports.write(
    'Out',
    `${notes.map((note) => Buffer.from(note)).join(' ')} ${Buffer.from(tag).toString('hex')}`,
  );
});

import { expect, test } from 'vitest';
import { servePtf, tempFolder } from '../support/index.js';
import { OutsideClient } from '../support/outside-client.js';

const TOKEN = 'the-token-of-the-administrator';
const PLC = 'ProcessLifecycleCredential';

test.each(['prose', 'schema'])(
  'a client with none of our code enrols, asks and verifies, in the %s edition',
  async (edition) => {
    const { url } = await servePtf(['--data', tempFolder()], { env: { PTF_ADMIN_TOKEN: TOKEN } });
    const [asker, joiner] = ['asker', 'edge/é #1'].map((id) => new OutsideClient(url, edition, id));
    await asker.enrol(TOKEN, { answerChallenge: false });
    const { token } = await asker.call(
      '/v1/join-tokens',
      { idPattern: 'edge/*', instanceType: 'AIMInstance', mayRun: true },
      TOKEN,
    );
    expect((await joiner.enrol(token, { answerChallenge: true })).lifecycleCredential.LifecycleState).toBe(
      'Created',
    );

    const establishTrust = () => asker.ask('EstablishTrust', 'CII', 'edge/é #1');
    expect(await establishTrust()).toMatchObject({
      Status: 'Failure',
      Reason: expect.stringMatching(/^InvalidLifecycleState/),
    });
    const { Payload: running } = await joiner.ask('UpdateLifecycleState', PLC, 'edge/é #1#Running');
    expect(await establishTrust()).toMatchObject({ Status: 'Success', Payload: { state: 'Running' } });

    await asker.verify(running, running.Issuer.KeyID);
    await expect(
      asker.verify({ ...running, LifecycleState: 'Created' }, running.Issuer.KeyID),
    ).rejects.toThrow('signature is wrong');
  },
);

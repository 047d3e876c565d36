import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { INTEROP, ptf } from '../support/index.js';
import { feed, headOf, keepIn, openController, refusal } from '../support/workflows.js';
import { folderOf, named } from './files.js';

const PORTABLE = { Architecture: 'Any', OperatingSystem: 'Any' };
const SECRET = 'a secret of some length';

/** A basic AIM that passes its input on. */
function relay(change, code = '({ In }) => ({ Out: In })') {
  const aim = named('Relay', { In: 'string' }, { Out: 'string' });
  aim.Implementations = [{ BinaryName: 'index.mjs', ...PORTABLE }];
  change(aim);
  return folderOf({ 'aim.json': aim, 'index.mjs': `export default ${code}` });
}

test('the Implementation for this machine runs, and a module without one is refused by name', async () => {
  const { start } = await openController();
  const foreign = { BinaryName: 'relay.exe', Architecture: 'MIPS', OperatingSystem: 'Windows' };
  await expect(start(relay((aim) => (aim.Implementations = [foreign])))).rejects.toEqual(
    refusal('NoImplementation', '"Relay".* offers "Windows" on "MIPS", and this machine is'),
  );
  const run = await start(relay((aim) => aim.Implementations.unshift(foreign)));
  expect(await feed(run, { In: ['a'] })).toEqual({ Out: ['a'] });
});

test('a Hardware port is refused by name', async () => {
  const { start } = await openController();
  const withOutput = (Technology) => relay((aim) => Object.assign(aim.Ports[1], { Technology }));
  await expect(start(withOutput('Hardware'))).rejects.toEqual(
    refusal('UnsupportedFeature', 'the port "Out" has Technology Hardware'),
  );
  expect(await feed(await start(withOutput('Software')), { In: ['a'] })).toEqual({ Out: ['a'] });
});

describe.each(['Basic', 'Secure'])('a module of the %s profile', (APIProfile) => {
  const folder = (code) => relay((aim) => Object.assign(aim, { APIProfile }), code);

  test('has its messages hashed, signed and encrypted both ways', async () => {
    const frames = [];
    const meddlers = { Relay: { toModule: keepIn(frames), fromModule: keepIn(frames) } };
    const { start } = await openController({ meddlers });
    const run = await start(folder());
    expect(await feed(run, { In: [SECRET] })).toEqual({ Out: [SECRET] });

    const messages = frames.filter(({ kind }) => kind === 'message');
    expect(messages).toHaveLength(4);
    for (const message of messages) {
      expect(headOf(message).Security).toMatchObject({
        Integrity: { Hash: { Algorithm: 'SHA-256' }, Signature: { Algorithm: 'ECDSA-P256-SHA256' } },
        Encryption: { Algorithm: 'AES-256-GCM' },
      });
    }
    expect(Buffer.concat(frames.flatMap(({ head, payload }) => [head, payload])).includes(SECRET)).toBe(
      false,
    );
  });

  test('has an altered message refused', async () => {
    const alter = (frame) => [{ ...frame, payload: Uint8Array.from(frame.payload).reverse() }];
    const { start } = await openController({ meddlers: { Relay: { fromModule: alter } } });
    await expect(feed(await start(folder()), { In: [SECRET] })).rejects.toEqual(
      refusal('InvalidMessageHash'),
    );
  });

  test('is confined', async () => {
    const { start } = await openController({ sandbox: 'node-permissions' });
    const run = await start(folder(`() => ({ Out: 'may write: ' + process.permission.has('fs.write') })`));
    expect(await feed(run, { In: ['a'] })).toEqual({ Out: ['may write: false'] });
  });
});

describe.skipIf(!INTEROP)("MPAI's Answer to Multimodal Question", () => {
  const text = (Text) => ({ Header: 'OSD-TXO-V1.5', Text });
  const speech = (Said) => ({ Header: 'OSD-SPO-V1.5', Said });
  const picture = { Header: 'OSD-VIO-V1.5', Shows: { colour: 'red', shape: 'round' } };
  const [TEXT, SPEECH, VISUAL] = [text(), speech(), picture].map(({ Header }) => Header);
  const LEAVES = {
    'MMC-ASR-V2.5': {
      Input: { InputSpeech: SPEECH },
      Output: { OutputText: TEXT },
      run: ({ InputSpeech }) => ({ OutputText: { Header: 'OSD-TXO-V1.5', Text: InputSpeech.Said } }),
    },
    'MMC-TIQ-V2.5': {
      Input: { InputText: TEXT, InputVisual: VISUAL },
      Output: { OutputText: TEXT, OutputImage: VISUAL },
      run: ({ InputText, InputVisual }) => ({
        OutputText: { Header: 'OSD-TXO-V1.5', Text: InputVisual.Shows[InputText.Text] },
        OutputImage: InputVisual,
      }),
    },
    'MMC-TTS-V2.5': {
      Input: { InputText: TEXT },
      Output: { OutputSpeech: SPEECH },
      run: ({ InputText }) => ({ OutputSpeech: { Header: 'OSD-SPO-V1.5', Said: InputText.Text } }),
    },
  };
  const AMDS = 'mpai/metadata/mpai-sw/AIMs/AMDs';
  const real = (name) => readFileSync(join(INTEROP, AMDS, `1${name}-I01.json`));
  const answer = (words) => ({ OutputText: text(words), OutputSpeech: speech(words), OutputVisual: picture });

  /** MPAI's composite, byte for byte, and a module of our own under the name of each leaf. */
  function withOwnLeaves() {
    const leaves = Object.entries(LEAVES).flatMap(([AIMName, { run, ...ports }]) => {
      const ExternalPorts = Object.entries(ports).flatMap(([Direction, types]) =>
        Object.entries(types).map(([Name, DataType]) => ({ Name, Direction, DataType })),
      );
      const Implementations = [{ BinaryName: 'index.mjs', ...PORTABLE }];
      return [
        [`${AIMName}/aim.json`, { Identifier: { AIMName }, ExternalPorts, Implementations }],
        [`${AIMName}/index.mjs`, `export default ${run}`],
      ];
    });
    return folderOf({ 'amq.json': real('MMC-AMQ-V2.5'), ...Object.fromEntries(leaves) });
  }

  function run(workflow, inputs) {
    const cwd = folderOf(inputs);
    const flags = Object.keys(inputs).flatMap((port) => ['--input', `${port}=${port}`]);
    return ptf(['run', workflow, ...flags, '--json'], { cwd });
  }

  test.skipIf(process.platform === 'win32')('has leaves for Windows alone, which are refused', async () => {
    const composite = join(INTEROP, AMDS, '1MMC-AMQ-V2.5-I01.json');
    expect(await run(composite, { InputVisual: picture, InputText: text('shape') })).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/NoImplementation.*MMC-.*"Windows" on "x86-64"/),
    });
  });

  test('answers a spoken question under ptf run, with modules of our own as its leaves', async () => {
    const { status, stdout, stderr } = await run(withOwnLeaves(), {
      InputVisual: picture,
      InputSpeech: speech('colour'),
    });
    expect(status, stderr).toBe(0);
    expect(JSON.parse(stdout).outputs).toEqual({
      OutputText: [text('red')],
      OutputSpeech: [speech('red')],
      OutputVisual: [picture],
    });
  });

  test('answers a written one, which wins over a spoken one', async () => {
    const { start } = await openController();
    const started = await start(withOwnLeaves());
    const ask = (question) => started.exchange({ InputVisual: picture, ...question });
    expect(await ask({ InputText: text('shape') })).toEqual(answer('round'));
    expect(await ask({ InputSpeech: speech('colour'), InputText: text('shape') })).toEqual(answer('round'));
    await started.stop();
  });
});

import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { checkMetadata } from '../../src/metadata/check.js';
import { loadWorkflow } from '../../src/metadata/load.js';
import { routes } from './files.js';

const DATA = process.env.PTF_INTEROP_DATA;
const real = (path) => join(DATA, 'mpai/metadata', path);

const COMPOSITES = [
  {
    file: 'mpai-sw/AIMs/AMDs/1MMC-AMQ-V2.5-I01.json',
    counts: [3, 8],
    failing: [],
    says: [/line 6: "OutputImage"/],
  },
  {
    file: 'mpai-sw/AIMs/AMDs/1CAE-ASM-V1.0-I01.json',
    counts: [4, 13],
    failing: [],
    says: [/"AudioSource" and "AudioObject" both carry/],
  },
  {
    file: 'mpai-sw/AIMs/AnswerToMultimodalQuestion.json',
    counts: [3, 7],
    failing: [5, 7],
    says: [/line 5: .*"MachineText"/, /line 2: .*"TextSegment_t" to "TextObject_t"/, /unwired inputs/],
  },
  {
    file: 'mpai-sw/schemas/AutonomousMotionSubsystem.json',
    counts: [4, 23],
    failing: [3, 8, 13, 16, 17, 18, 22],
    says: [
      /line 3: .*no input of "CAV-ERA-V1.1"/,
      /line 13: .*ambiguous/,
      /line 2: .*PortNumber 2/,
      /line 16: .*PortNumber 2/,
      /line 22: .*PortNumber 3/,
      /line 15: .*share only "CAV-RTE-V1.1"/,
      /both carry "CAV-FED-V1.1"/,
      /loops/,
    ],
  },
  {
    file: 'mpai-sw/schemas/TrajectoryPlanningAndDecision.json',
    counts: [3, 18],
    failing: [12, 16],
    says: [
      /line 12: .*no output of "CAV-AMD-V1.1"/,
      /line 8: .*unnumbered/,
      /line 13: .*unnumbered/,
      /line 14: .*unnumbered/,
      /loops/,
    ],
  },
  {
    file: 'mpai-sw-78056fa/AIMs/AMDs/1CAE-ASM-V1.0-I01.json',
    counts: [4, 5],
    failing: [0, 1],
    says: [/line 0: .*dangles/],
  },
  {
    file: 'mpai-sw-2d1ef8d/AIMs/AMDs/1MMC-AMQ-V2.5-I01.json',
    counts: [7, 12],
    failing: ['whole'],
    says: [/every Topology line is swapped/],
  },
  {
    file: 'mpai-aif-v1/docs/mpai_aiw_iot_rev.json',
    counts: [4, 4],
    failing: ['whole', 0, 1, 2, 3],
    says: [/swapped/, /declares no input ports/, /line 2: .*empty/, /"Topology" appears twice/],
  },
];

describe.skipIf(!DATA)("MPAI's own files", () => {
  test('are all read, but for the one that describes the framework', () => {
    const files = readdirSync(real(''), { recursive: true }).filter((file) => file.endsWith('.json'));
    const { workflows, aims, unreadable } = checkMetadata(files.map(real));
    expect(unreadable).toMatchObject([{ file: real('mpai-aif-v1/docs/mpai_aif.json') }]);
    expect(workflows).toHaveLength(COMPOSITES.length);
    expect(aims.flatMap(({ errors }) => errors)).toEqual([]);
  });

  test.each(COMPOSITES)('$file', ({ file, counts, failing, says }) => {
    for (const path of [file, file.split('/')[0]]) {
      const { workflows, unreadable } = checkMetadata([real(path)]);
      const { subAims, channels, errors, warnings } = workflows.find((report) => report.file === real(file));
      const own = errors.filter((error) => error.startsWith(real(file)));
      const lines = own.map((error) => /Topology line (\d+)/.exec(error)?.[1] ?? 'whole');
      expect(unreadable).toEqual([]);
      expect([subAims, channels]).toEqual(counts);
      expect([...new Set(lines)]).toEqual(failing.map(String));
      for (const pattern of says) expect([...errors, ...warnings].join('\n')).toMatch(pattern);
    }
  });

  test('the sound ones resolve, with two senders on one input', () => {
    expect(
      routes(loadWorkflow(real(COMPOSITES[0].file))).filter((route) => route.endsWith('TIQ-V2.5.InputText')),
    ).toEqual(['MMC-ASR-V2.5.OutputText > MMC-TIQ-V2.5.InputText', '.InputText > MMC-TIQ-V2.5.InputText']);
    expect(loadWorkflow(real(COMPOSITES[1].file)).channels).toHaveLength(13);
  });
});

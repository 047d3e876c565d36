import { basename } from 'node:path/posix';
import { type Json, parseJson } from '../encoding/json.js';
import { decodeText } from '../encoding/text.js';
import { quote, TrustError, within } from '../errors.js';
import type { Sink } from '../store/sink.js';
import { isCodeName, isDependency, isProgram } from './layout.js';
import { MALWARE } from './malware.js';
import { MANIFEST_FILE } from './manifest.js';
import { type Hit, scan } from './scan.js';
import { SECRETS } from './secrets.js';

/** Shows each file of an archive or a folder to `visit`, which may ask for its content. */
export type Walk = (visit: (path: string) => Sink | undefined) => Promise<void>;

/** What one pass over a file leaves behind. */
interface FileFacts {
  readonly isProgram: boolean;
  readonly secrets: readonly Hit[];
  readonly malware: readonly Hit[];
  /** Only of files that describe the bundle, and within bounds. */
  readonly content: Buffer | undefined;
}

const MIB = 1024 * 1024;
const MOST_KEPT = { file: 16 * MIB, total: 128 * MIB } as const;
/** The names of the files that the controls read. */
const DESCRIPTION =
  /^(?:manifest\.|sbom\.|requirements\.txt$|npm-shrinkwrap\.json$)|[.-]lock(?:\.json|\.yaml)?$|provenance|attestation|intoto/;
const NPM_RECORD = /(?:^|\/)(?:package|\.package-lock)\.json$/;

/** The files of a bundle, each read once. */
export class Contents {
  /** The folder that wraps the whole bundle, with its slash; usually empty. */
  readonly wrapper: string;
  /** By their paths below the wrapper. */
  readonly files: ReadonlyMap<string, FileFacts>;

  private constructor(all: ReadonlyMap<string, FileFacts>) {
    this.wrapper = wrapperOf(all);
    this.files = new Map([...all].map(([path, facts]) => [path.slice(this.wrapper.length), facts]));
  }

  /** @throws TrustError what `walk` throws, or `MalformedPackage` if there is no manifest. */
  static async survey(walk: Walk): Promise<Contents> {
    const all = new Map<string, FileFacts>();
    let room = MOST_KEPT.total;
    await walk((path) => {
      // The first folder may turn out to be a wrapper, whatever its name.
      const isOwn = !isDependency(path.slice(path.indexOf('/') + 1));
      const isWanted = NPM_RECORD.test(path) || (isOwn && DESCRIPTION.test(basename(path)));
      const mostKept = path === MANIFEST_FILE ? MOST_KEPT.file : Math.min(room, MOST_KEPT.file);
      return examine(path, isWanted ? mostKept : -1, (facts) => {
        room -= facts.content?.length ?? 0;
        all.set(path, facts);
      });
    });
    return new Contents(all);
  }

  /** @throws TrustError `LimitExceeded` if the file was not kept. */
  bytes(path: string): Buffer {
    const content = this.files.get(path)?.content;
    if (content) return content;
    throw new TrustError(
      'LimitExceeded',
      `${quote(path)} was not read: the limit is ${MOST_KEPT.file} bytes, and ${MOST_KEPT.total} for all such files`,
    );
  }

  text(path: string): string {
    const bytes = this.bytes(path);
    return within(quote(path), () => decodeText(bytes));
  }

  /** For the files of other tools, which let the last of two members stand. */
  json(path: string): Json {
    const bytes = this.bytes(path);
    return within(quote(path), () => parseJson(bytes, { maxBytes: MOST_KEPT.file, onDuplicate() {} }));
  }
}

function examine(path: string, mostKept: number, done: (facts: FileFacts) => void): Sink {
  const secrets: Hit[] = [];
  const malware: Hit[] = [];
  const scans = [scan(SECRETS, secrets)];
  const chunks: Uint8Array[] = [];
  let program: boolean | undefined;
  let size = 0;
  return {
    write(bytes) {
      if (program === undefined) {
        program = isProgram(bytes);
        if (program || isCodeName(path)) scans.push(scan(MALWARE, malware));
      }
      for (const each of scans) each.write(bytes);
      size += bytes.length;
      if (size <= mostKept) chunks.push(bytes);
    },
    end() {
      for (const each of scans) each.end();
      const content = size <= mostKept ? Buffer.concat(chunks) : undefined;
      done({ isProgram: program ?? false, secrets, malware, content });
    },
  };
}

function wrapperOf(files: ReadonlyMap<string, unknown>): string {
  if (files.has(MANIFEST_FILE)) return '';
  const [first = '', ...others] = files.keys();
  const wrapper = first.slice(0, first.indexOf('/') + 1);
  if (files.has(wrapper + MANIFEST_FILE) && others.every((path) => path.startsWith(wrapper))) return wrapper;
  throw new TrustError('MalformedPackage', `the bundle has no ${MANIFEST_FILE} at its top`);
}

import { resolve } from 'node:path';
import { asRefusal, printable, type Reason } from '../errors.js';
import { DEFAULT_LIMITS, type Limits } from '../limits.js';
import { type Aim, isComposite } from './aim.js';
import { type Catalogue, isFolder, readCatalogue, readWithCatalogue, type Unread } from './catalogue.js';
import { Findings, refuse } from './findings.js';
import { flatten } from './flatten.js';

interface AimReport {
  name: string;
  file: string;
  errors: string[];
  warnings: string[];
}

interface UnreadReport {
  file: string;
  code: Reason;
  message: string;
}

interface MetadataReport {
  /** Every composite, nested ones too. The counts are of its own Sub-AIMs and Topology lines. */
  workflows: (AimReport & { subAims: number; channels: number })[];
  /** Basic AIMs that are part of none of those. */
  aims: AimReport[];
  /** Paths that were asked for, and AIM Metadata in the folders among them, that could not be read. */
  unreadable: UnreadReport[];
  /** Other things in those folders that could not be read, such as links and JSON with comments. */
  skipped: UnreadReport[];
}

/**
 * Checks each file or folder on its own, and reports every defect in place of throwing the first.
 * `contentOf` may give the bytes for a path that is no file.
 */
export function checkMetadata(
  paths: readonly string[],
  limits: Limits = DEFAULT_LIMITS,
  contentOf?: (path: string) => Uint8Array | undefined,
): MetadataReport {
  const report: MetadataReport = { workflows: [], aims: [], unreadable: [], skipped: [] };
  for (const path of paths) {
    try {
      const bytes = contentOf?.(path);
      if (!bytes && isFolder(path)) checkFolder(path, limits, report);
      else {
        const { aim, catalogue } = readWithCatalogue(path, limits, bytes);
        checkAims([aim], catalogue, limits, report);
      }
    } catch (error) {
      report.unreadable.push(describeUnread({ file: path, error: asRefusal(error) }));
    }
  }
  return report;
}

function checkFolder(folder: string, limits: Limits, report: MetadataReport): void {
  const catalogue = readCatalogue(folder, limits);
  const { aims, broken, skipped } = catalogue;
  report.unreadable.push(...broken.map(describeUnread));
  report.skipped.push(...skipped.map(describeUnread));
  if (aims.length + broken.length === 0) refuse(`${printable(folder)}: it holds no AIM Metadata`);
  checkAims(aims, catalogue, limits, report);
}

function checkAims(aims: readonly Aim[], catalogue: Catalogue, limits: Limits, report: MetadataReport): void {
  const parts = new Set<string>();
  const check = (aim: Aim): AimReport => {
    const overLimit = new Findings(`${printable(aim.file)}: `);
    const resolution = overLimit.attempt(() => flatten(aim, catalogue, limits));
    for (const file of resolution?.parts ?? []) parts.add(file);
    return {
      name: aim.identity.name,
      file: resolve(aim.file),
      errors: [...(resolution?.errors ?? overLimit.errors)],
      warnings: [...(resolution?.workflow.warnings ?? [])],
    };
  };
  for (const aim of aims.filter(isComposite))
    report.workflows.push({ ...check(aim), subAims: aim.subAims.length, channels: aim.lines.length });
  report.aims.push(...aims.filter((aim) => !isComposite(aim) && !parts.has(aim.file)).map(check));
}

function describeUnread({ file, error: { code, message } }: Unread): UnreadReport {
  return { file: resolve(file), code, message };
}

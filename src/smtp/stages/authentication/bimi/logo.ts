/**
 * Accepts a logo in the SVG Tiny Portable/Secure profile. mailauth's check passes event handlers, a plain `href`
 * and prefixed scripts, so we first allow only the profile's elements, and no reference out of the file.
 */
import { createRequire } from 'node:module';
import { gunzipSync } from 'node:zlib';
import type * as Xml from '@rgrove/parse-xml';
import { BimiFailure } from './failure.js';

export const MAX_LOGO_BYTES = 32 * 1024;
const MAX_DEPTH = 64;
const GZIP = 0x1f;
const SVG = 'http://www.w3.org/2000/svg';
const ELEMENTS = new Set([
  ...['svg', 'title', 'desc', 'metadata', 'defs', 'g', 'use', 'text', 'tspan', 'textArea', 'tbreak'],
  ...['path', 'rect', 'circle', 'ellipse', 'line', 'polyline', 'polygon'],
  ...['solidColor', 'linearGradient', 'radialGradient', 'stop', 'font', 'font-face', 'glyph', 'hkern'],
]);

function isInert([written, value]: [string, string]): boolean {
  const name = written.toLowerCase().replace(/^.*:/, '');
  if (written === 'xmlns') return value === SVG;
  if (name === 'href') return value.startsWith('#');
  // In CSS, a backslash can spell `url`.
  return !name.startsWith('on') && name !== 'base' && !/\\|url\((?!['"]?#)|image-set|@import/i.test(value);
}

/** Loads the libraries. The function returns the logo uncompressed, or throws a `BimiFailure`. */
export function logoReader(): (file: Buffer) => Buffer {
  const require = createRequire(import.meta.url);
  const { parseXml, XmlElement, XmlText } = require('@rgrove/parse-xml') as typeof Xml;
  const { validateSvg } = require('mailauth/lib/bimi/validate-svg') as { validateSvg: (svg: string) => void };

  const isPlain = (node: Xml.XmlNode, depth: number): boolean =>
    node instanceof XmlElement
      ? depth < MAX_DEPTH &&
        ELEMENTS.has(node.name) &&
        Object.entries(node.attributes).every(isInert) &&
        node.children.every((child) => isPlain(child, depth + 1))
      : node instanceof XmlText;

  return (file) => {
    try {
      const logo = file[0] === GZIP ? gunzipSync(file, { maxOutputLength: MAX_LOGO_BYTES }) : file;
      const text = new TextDecoder('utf-8', { fatal: true }).decode(logo);
      // A client would read another encoding, or a DTD's defaults, differently than we do.
      const other = /<!DOCTYPE|^<\?xml[^>]*encoding\s*=\s*["'](?!utf-8["'])/i.test(text);
      if (!other && parseXml(text).children.every((node) => isPlain(node, 0))) {
        validateSvg(text);
        return logo;
      }
    } catch {
      // Every way of being unreadable has the one result.
    }
    throw new BimiFailure('the logo is not SVG Tiny PS');
  };
}

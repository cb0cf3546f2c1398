import { launch } from '../support/cli.js';
import { project } from '../support/project.js';

/** Launches a project whose admin port is any free one, and resolves as soon as that listens. */
export async function withAdmin(manifest, files) {
  const app = launch(project({ 'svc.yaml': { name: 'shop', admin: { port: 0 }, ...manifest }, ...files }));
  const { url } = await app.waitFor({ event: 'admin' });
  const get = async (path, options) => {
    const response = await fetch(url + path, options);
    return { status: response.status, headers: response.headers, text: await response.text() };
  };
  return { ...app, url, get };
}

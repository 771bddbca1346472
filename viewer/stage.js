// The three.js side of the view: meshes, lights and the camera. z is up.
import {
  BufferAttribute, BufferGeometry, Color, DirectionalLight, DoubleSide, FrontSide, Group,
  HemisphereLight, LineBasicMaterial, LineSegments, Mesh, MeshBasicMaterial, MeshLambertMaterial,
  MeshPhongMaterial, MOUSE, OrthographicCamera, PerspectiveCamera, SRGBColorSpace, Scene, Vector3,
} from "three";
import { OrbitControls } from "three/addons/controls/OrbitControls.js";
import { paint, prepare } from "./painter.js";

const DIRECTIONS = { oblique: [0.26, -1, 0.66], side: [0, -1, 0.02] };
const ACROSS_BONDS = [0.6, -1, 0.56]; // the usual angle looks along one of the bilayer's
const ABOVE = 12; // half-widths of the window: higher than any trap
const ROOM = 1.6; // the height of a close look, over that of what it shows
const UNLIT = ["electrodes", "controls", "slice", "failing"];
const FACETED = ["minima", "saddles", "ground"];
const CLOSED = ["ground", "ellipsoids", "spurious"]; // their backs never show, and take time without a GPU

// Buffers arrive as views at any offset, and typed arrays need an aligned one.
const typed = (Type, view) =>
  new Type(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));

function geometryOf(block) {
  const geometry = new BufferGeometry();
  geometry.setAttribute("position", new BufferAttribute(typed(Float32Array, block.points), 3));
  geometry.setIndex(new BufferAttribute(typed(Uint32Array, block.indices), 1));
  if (block.colours) {
    const colours = Float32Array.from(typed(Uint8Array, block.colours), (byte) => byte / 255);
    const colour = new Color();
    for (let i = 0; i < colours.length; i += 3) {
      colour.setRGB(colours[i], colours[i + 1], colours[i + 2], SRGBColorSpace).toArray(colours, i);
    }
    geometry.setAttribute("color", new BufferAttribute(colours, 3));
  }
  if (!block.lines && ![...UNLIT, ...FACETED].includes(block.name)) geometry.computeVertexNormals();
  return geometry;
}

function materialOf({ name, colour, colours, opacity, lines }) {
  if (lines) return new LineBasicMaterial({ color: colour });
  const look = {
    color: colours ? "white" : colour, vertexColors: Boolean(colours), side: CLOSED.includes(name) ? FrontSide : DoubleSide,
    opacity, transparent: opacity < 1, depthWrite: opacity > 0.5,
  };
  if (UNLIT.includes(name)) return new MeshBasicMaterial(look);
  if (FACETED.includes(name)) return new MeshLambertMaterial({ ...look, flatShading: true });
  return new MeshPhongMaterial({ ...look, shininess: 60, specular: 0x333333 });
}

class OwnStage {
  constructor(canvas) {
    prepare();
    this.canvas = canvas;
    this.perspective = new PerspectiveCamera(26);
    /** @type {PerspectiveCamera | OrthographicCamera} */
    this.camera = this.perspective;
    this.onDraw = () => {};
    this.camera.up.set(0, 0, 1);
    this.parallel = new OrthographicCamera();
    const sky = new HemisphereLight("white", "#70747c", 2.1);
    sky.position.set(0, 0, 1);
    const sun = new DirectionalLight("white", 1.25);
    sun.position.set(-0.4, -0.7, 1);
    this.content = new Group();
    this.scene = new Scene().add(sky, sun, this.content);
    this.objects = new Map();
    this.direction = "oblique";
    this.orbit = new OrbitControls(this.perspective, canvas);
    this.slide = Object.assign(new OrbitControls(this.parallel, canvas), { enableRotate: false, enabled: false });
    this.slide.mouseButtons.LEFT = MOUSE.PAN;
    for (const controls of [this.orbit, this.slide]) {
      controls.addEventListener("change", () => this.request());
      controls.addEventListener("start", () => (this.steered = true));
    }
  }

  get fromAbove() {
    return this.camera === this.parallel;
  }

  /** Pixels to a layout unit, at the point that the camera looks at. */
  get pixels() {
    const { parallel, perspective: camera } = this;
    const half = this.fromAbove
      ? parallel.top / parallel.zoom
      : camera.position.distanceTo(this.orbit.target) * Math.tan((camera.fov * Math.PI) / 360);
    return (this.content.scale.x * this.height) / 2 / half;
  }

  /** Replace the geometries. Materials stay, so that no shader is compiled again. */
  show(picture, editing) {
    for (const object of this.objects.values()) object.visible = false;
    for (const block of picture.blocks) {
      if (!this.objects.has(block.name)) {
        const object = new (block.lines ? LineSegments : Mesh)(undefined, materialOf(block));
        this.objects.set(block.name, object);
        this.content.add(object);
      }
      const object = this.objects.get(block.name);
      object.geometry.dispose();
      object.geometry = geometryOf(block);
      object.visible = true;
    }
    const looksElsewhere = JSON.stringify(picture.closeUp ?? null) !== JSON.stringify(this.picture?.closeUp ?? null);
    this.picture = picture;
    // A site must stay where it was dropped, though the window follows the sites.
    const inView = ({ at, main }) => !main || this.project(at).toArray().slice(0, 2).every((x) => Math.abs(x) < 1);
    if (!(editing && this.fromAbove && picture.handles.every(inView))) this.place();
    // Once the user has moved the camera it is theirs. Until then it keeps the ions in view.
    if (!this.steered && !this.fromAbove && !(Math.abs(this.top - this.fittedTop) < 0.3)) this.look(this.direction);
    if (looksElsewhere) this.look(this.fromAbove && picture.closeUp ? "oblique" : this.direction);
    if (looksElsewhere && picture.closeUp) this.lookClosely(picture.closeUp);
    this.draw(); // at once, so that the GPU works while the page takes in the figures
  }

  /** Scale about the window's centre, so that the camera works in any unit of length. */
  place() {
    const { picture } = this;
    const [[x0, y0], [x1, y1]] = picture.window;
    const size = Math.max(x1 - x0, y1 - y0) / 2;
    const plane = picture.blocks.some((block) => block.name === "ground");
    const [low, high] = picture.heights;
    const floor = plane ? 0 : (low + high) / 2;
    this.content.scale.setScalar(1 / size);
    this.content.position.set(-(x0 + x1) / 2 / size, -(y0 + y1) / 2 / size, -floor / size);
    this.content.updateMatrixWorld();
    this.top = plane ? high / size : 1;
    this.bottom = plane ? 0 : -1;
  }

  /** Frame the whole scene from a named direction. */
  look(direction) {
    const { perspective: camera, orbit: controls } = this;
    if (this.picture) this.place();
    this.direction = direction;
    this.steered = false;
    this.slide.enabled = direction === "top";
    this.orbit.enabled = direction !== "top";
    this.camera = direction === "top" ? this.parallel : camera;
    if (this.fromAbove) return this.lookDown();
    this.fittedTop = this.top;
    const top = Math.max(this.top + 0.15, 0.4);
    const centre = new Vector3(0, 0, direction === "side" ? (top + this.bottom) / 2 : (top + this.bottom) / 2 - 0.22);
    const bonds = direction === "oblique" && this.objects.get("bonds")?.visible;
    const toward = new Vector3(...(bonds ? ACROSS_BONDS : DIRECTIONS[direction])).normalize();
    const right = new Vector3().crossVectors(camera.up, toward).normalize();
    const up = new Vector3().crossVectors(toward, right);
    const slope = 0.96 * Math.tan((camera.fov * Math.PI) / 360);
    let distance = 0;
    for (const x of [-1, 1]) for (const y of [-1, 1]) for (const z of [this.bottom, top]) {
      const inset = z === top ? 0.75 : 1;
      const corner = new Vector3(x * inset, y * inset, z).sub(centre);
      const across = Math.max(Math.abs(corner.dot(up)), Math.abs(corner.dot(right)) / camera.aspect);
      distance = Math.max(distance, corner.dot(toward) + across / slope);
    }
    controls.target.copy(centre);
    camera.position.copy(centre).addScaledVector(toward, distance);
    controls.update();
    this.request();
  }

  /** Move in on a sphere, which is given in layout units. */
  lookClosely({ centre, radius }) {
    const { perspective: camera, orbit: controls } = this;
    const toward = camera.position.clone().sub(controls.target).normalize();
    const slope = Math.tan((camera.fov * Math.PI) / 360) * Math.min(camera.aspect, 1);
    controls.target.copy(this.content.localToWorld(new Vector3(...centre)));
    camera.position.copy(controls.target).addScaledVector(toward, (ROOM * radius * this.content.scale.x) / slope);
    controls.update();
    this.steered = true;
  }

  /** Without perspective, so that each site stands over its place on the electrode. */
  lookDown() {
    this.parallel.zoom = 1;
    this.parallel.position.set(0, 0, ABOVE);
    this.slide.target.set(0, 0, 0);
    this.slide.update();
    this.request();
  }

  /** Turn about the target by these angles in radians, or pan from above; move away by a factor. */
  nudge(azimuth, elevation, zoom) {
    this.steered = true;
    if (this.fromAbove) {
      const step = new Vector3(-azimuth, elevation, 0).divideScalar(this.camera.zoom);
      for (const point of [this.camera.position, this.slide.target]) point.add(step);
      this.camera.zoom /= zoom;
      return this.request();
    }
    const offset = this.camera.position.clone().sub(this.orbit.target);
    const polar = offset.angleTo(this.camera.up);
    const right = new Vector3().crossVectors(this.camera.up, offset).normalize();
    offset.applyAxisAngle(right, Math.min(Math.max(polar - elevation, 0.01), 3.13) - polar);
    offset.applyAxisAngle(this.camera.up, azimuth).multiplyScalar(zoom);
    this.camera.position.copy(this.orbit.target).add(offset);
    this.orbit.update();
  }

  resize(width, height) {
    if (!width || !height) return;
    const density = Math.min(devicePixelRatio, 2);
    this.canvas.width = Math.round(density * width);
    this.canvas.height = Math.round(density * height);
    this.height = height;
    const aspect = width / height;
    this.perspective.aspect = aspect;
    const half = 1.03 / Math.min(aspect, 1);
    Object.assign(this.parallel, { left: -half * aspect, right: half * aspect, top: half, bottom: -half });
    if (!this.steered && this.top !== undefined) this.look(this.direction);
    this.draw();
  }

  /** Where a point in layout units appears, with x and y from −1 to 1. */
  project(point) {
    return this.content.localToWorld(new Vector3(...point)).project(this.camera);
  }

  /** The inverse from above: the place (x, y) in layout units. */
  unproject(x, y) {
    return this.content.worldToLocal(new Vector3(x, y, 0).unproject(this.camera)).toArray().slice(0, 2);
  }

  request() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = undefined;
      this.draw();
    });
  }

  draw() {
    if (!this.height) return;
    cancelAnimationFrame(this.frame);
    this.frame = undefined;
    this.drawOnto(this.canvas);
    this.onDraw();
  }

  drawOnto(canvas) {
    // A tight range of depths keeps the metal clear of the ground just below it.
    const distance = this.fromAbove ? ABOVE : this.camera.position.distanceTo(this.orbit.target);
    this.camera.near = this.fromAbove ? 0 : Math.max(distance - 4, distance / 50);
    this.camera.far = distance + 8;
    this.camera.updateProjectionMatrix();
    paint(this.scene, this.camera, canvas);
  }

  dispose() {
    cancelAnimationFrame(this.frame);
    for (const object of this.objects.values()) {
      object.geometry.dispose();
      object.material.dispose();
    }
    this.orbit.dispose();
    this.slide.dispose();
  }
}

// Each widget loads its own copy of this bundle. To share one painter, all take the first one's class.
const KEY = Symbol.for(`trapwidgets ${OwnStage}`);
globalThis[KEY] ??= OwnStage;
export const Stage = globalThis[KEY];

// The login form. It imports nothing, since the other files need the login.

const password = document.getElementById("password");
const problem = document.getElementById("problem");

password.form.addEventListener("submit", async (event) => {
  event.preventDefault();
  problem.textContent = "";
  try {
    const body = JSON.stringify({ password: password.value });
    const response = await fetch("login", { method: "POST", body });
    if (response.ok) return location.reload();
    problem.textContent = (await response.json()).error;
  } catch {
    problem.textContent = "The gateway does not answer.";
  }
  password.setAttribute("aria-invalid", "true");
  password.select();
});
